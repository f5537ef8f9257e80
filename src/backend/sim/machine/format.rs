//! How a character is laid out in bits.

use std::fmt;
use std::time::Duration;

use super::time::{Ticks, ticks};
use crate::{DataBits, Parity, Settings, StopBits};

/// A UART sees an edge a little late, so a sample that falls on another edge gets the new level.
/// This is more than the rounding within a frame, and far less than a nanosecond.
pub(super) const LAG: Ticks = 1 << 16;

/// What a receiver makes of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Symbol {
    Sound(u8),
    BadParity(u8),
    BadStop(u8),
    Break,
}

/// A speed and a framing. A frame's levels are held in a `u16`, with the start bit lowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Format {
    /// The length of a bit, which is even.
    pub(super) bit: Ticks,
    /// The length of a frame.
    pub(super) frame: Ticks,
    /// The number of bits in a frame.
    pub(super) bits: u32,
    /// The place of the first stop bit.
    pub(super) stop: u32,
    data: u32,
    pub(super) framing: Framing,
}

/// The settings that a [`Format`] was made from, which print as `9600 8N1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Framing {
    baud_rate: u32,
    data_bits: DataBits,
    parity: Parity,
    stop_bits: StopBits,
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { baud_rate, data_bits, parity, stop_bits } = *self;
        Settings { data_bits, parity, stop_bits, ..Settings::new(baud_rate) }.fmt(f)
    }
}

impl Format {
    /// Takes the framing from `settings`. `rate` is not zero.
    pub(super) fn new(rate: u32, settings: &Settings) -> Self {
        let data = u32::from(u8::from(settings.data_bits));
        let stop = 1 + data + u32::from(settings.parity != Parity::None);
        let bits = stop + u32::from(u8::from(settings.stop_bits));
        let bit = ticks(Duration::from_millis(500)) / Ticks::from(rate) * 2;
        let Settings { data_bits, parity, stop_bits, .. } = *settings;
        let framing = Framing { baud_rate: rate, data_bits, parity, stop_bits };
        Self { bit, frame: bit * Ticks::from(bits), bits, stop, data, framing }
    }

    /// The bits of `byte` that a frame has room for.
    pub(super) fn carried(&self, byte: u8) -> u8 {
        byte & (u8::MAX >> (8 - self.data))
    }

    pub(super) fn encode(&self, byte: u8) -> u16 {
        let byte = self.carried(byte);
        let parity = u16::from(self.parity_of(byte).unwrap_or(true));
        (u16::from(byte) << 1) | (parity << (1 + self.data)) | (u16::MAX << self.stop)
    }

    /// Reads the levels up to the first stop bit. A frame with several faults has the one that
    /// Linux's 16550 driver would count.
    pub(super) fn decode(&self, levels: u16) -> Symbol {
        let high = |place: u32| (levels >> place) & 1 == 1;
        let byte = self.carried((levels >> 1) as u8);
        if levels == 0 {
            Symbol::Break
        } else if self.parity_of(byte).is_some_and(|parity| parity != high(1 + self.data)) {
            Symbol::BadParity(byte)
        } else if !high(self.stop) {
            Symbol::BadStop(byte)
        } else {
            Symbol::Sound(byte)
        }
    }

    /// Whether a receiver with this format gets just `byte` from a sender with the other.
    ///
    /// Formats that differ a little often work: a second stop bit is never checked, and a few per
    /// cent in speed do no harm. It can depend on whether another character `follows` at once.
    pub(super) fn can_read(&self, byte: u8, sender: &Format, follows: bool) -> bool {
        let sent = u32::from(sender.encode(byte)) | (u32::MAX << sender.bits);
        let sender_bit = |place| {
            ((self.bit * Ticks::from(2 * place + 1_u32) / 2 + LAG) / sender.bit).min(31) as u32
        };
        let sample = |place| ((sent >> sender_bit(place)) & 1) as u16;
        let levels = (0..=self.stop).fold(0, |levels, place| levels | (sample(place) << place));
        // After its last sample, the receiver would take a falling edge for another start bit.
        let last = sender_bit(self.stop);
        let ends_in_step = sent >> last == u32::MAX >> last && !(follows && last >= sender.bits);
        levels & 1 == 0 && ends_in_step && self.decode(levels) == Symbol::Sound(byte)
    }

    fn parity_of(&self, byte: u8) -> Option<bool> {
        match self.framing.parity {
            Parity::None => None,
            Parity::Odd => Some(byte.count_ones() % 2 == 0),
            Parity::Even => Some(byte.count_ones() % 2 == 1),
            Parity::Mark => Some(true),
            Parity::Space => Some(false),
        }
    }
}
