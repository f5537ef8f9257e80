//! What has been on the wire.

use std::time::Duration;

use super::format::Framing;
use super::time::{Ticks, duration};

/// One thing that an end put on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// When it began, counted from the first open of either end or any tap.
    pub time: Duration,
    /// The [`index`](crate::sim::End::index) of the end that it came from.
    pub from: usize,
    /// What it was.
    pub signal: Signal,
    /// Whether it is a character that came straight after another from the same end.
    pub(crate) follows: bool,
}

/// What an [`Entry`] tells of. A character is given as it was sent, whatever became of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Signal {
    /// A character that the wire carried unharmed.
    Byte(u8),
    /// A character in which noise flipped at least one bit.
    Damaged(u8),
    /// A character that was lost, or that a break, an unplug or a transceiver cut off.
    Lost(u8),
    /// A character during which another tap was driving the bus.
    Collided(u8),
    /// A break began or ended.
    Break(bool),
    /// DTR was asserted or released.
    Dtr(bool),
    /// RTS was asserted or released.
    Rts(bool),
    /// The end's ring indicator was asserted or released.
    Ring(bool),
    /// The end was plugged in or unplugged.
    Plugged(bool),
}

impl Signal {
    pub(crate) fn byte(self) -> Option<u8> {
        match self {
            Self::Byte(byte) | Self::Damaged(byte) | Self::Lost(byte) | Self::Collided(byte) => {
                Some(byte)
            }
            _ => None,
        }
    }
}

/// Why an end could not read a character as it was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Problem {
    /// The sender's settings, and the receiver's.
    Mismatch(Framing, Framing),
    NotOpen,
    /// No other tap of the bus is open.
    NobodyListens,
    Unplugged,
    ReceiverOff,
    Overrun,
    HighBitStripped,
    TakenForFlowControl,
    /// The sender's own transceiver was not driving the bus.
    NotDriving,
}

/// A [`Problem`] that `end` had with the character at `place` in the log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Note {
    pub(crate) place: usize,
    pub(crate) end: usize,
    pub(crate) problem: Problem,
}

/// Keeps entries only while someone is following it. Their places never repeat.
#[derive(Debug, Default)]
pub(crate) struct Log {
    followers: usize,
    forgotten: usize,
    entries: Vec<Entry>,
    notes: Vec<Note>,
}

impl Log {
    /// Returns the place of the next entry.
    pub(crate) fn follow(&mut self) -> usize {
        self.followers += 1;
        self.forgotten + self.entries.len()
    }

    pub(crate) fn unfollow(&mut self) {
        self.followers -= 1;
        if self.followers == 0 {
            self.forgotten += std::mem::take(&mut self.entries).len();
            self.notes = Vec::new();
        }
    }

    pub(crate) fn since(&self, place: usize) -> &[Entry] {
        &self.entries[place - self.forgotten..]
    }

    pub(super) fn is_followed(&self) -> bool {
        self.followers > 0
    }

    pub(crate) fn notes(&self) -> &[Note] {
        &self.notes
    }

    pub(super) fn note(&mut self, place: usize, end: usize, problem: Problem) {
        if self.followers > 0 {
            self.notes.push(Note { place, end, problem });
        }
    }

    /// Returns the entry's place, if it is kept.
    pub(super) fn add(
        &mut self,
        now: Ticks,
        from: usize,
        signal: Signal,
        follows: bool,
    ) -> Option<usize> {
        (self.followers > 0).then(|| {
            self.entries.push(Entry { time: duration(now), from, signal, follows });
            self.forgotten + self.entries.len() - 1
        })
    }

    /// Changes what became of the character at `place`, unless it is lost or has collided.
    pub(super) fn amend(&mut self, place: Option<usize>, fate: fn(u8) -> Signal) {
        let index = place.and_then(|place| place.checked_sub(self.forgotten));
        if let Some(Entry { signal, .. }) = index.map(|index| &mut self.entries[index]) {
            if let Signal::Byte(byte) | Signal::Damaged(byte) = *signal {
                *signal = fate(byte);
            }
        }
    }
}
