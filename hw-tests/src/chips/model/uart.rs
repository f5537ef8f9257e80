//! The serial side of a chip: what it has been told, and what it has put on the wire.
//!
//! It has no clock of its own. Each character is given its exact time on the line, however late the
//! thread that looks is.

use std::collections::VecDeque;
use std::fmt;
use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Format {
    /// 0 where there is no wire, and so no pace.
    pub baud: u32,
    pub data_bits: u8,
    /// One of `OEMS`.
    pub parity: Option<char>,
    pub stop_bits: u8,
}

impl Format {
    /// The parity as the CDC class and the CP210x number it.
    pub(super) fn numbered_parity(number: u8) -> Option<char> {
        "OEMS".chars().nth(usize::from(number).checked_sub(1)?)
    }

    fn char_time(self) -> Duration {
        let bits = 1 + self.data_bits + u8::from(self.parity.is_some()) + self.stop_bits;
        Duration::from_secs(bits.into()).checked_div(self.baud).unwrap_or_default()
    }

    fn parity_bit(self, byte: u8) -> Option<bool> {
        let odd = byte.count_ones() % 2 == 1;
        self.parity.map(|parity| matches!((parity, odd), ('M', _) | ('E', true) | ('O', false)))
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = self.parity.unwrap_or('N');
        write!(f, "{} {}{parity}{}", self.baud, self.data_bits, self.stop_bits)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outputs {
    pub dtr: bool,
    pub rts: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Inputs {
    pub cts: bool,
    pub dsr: bool,
    pub dcd: bool,
    pub ri: bool,
}

/// What a receiver can find on the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symbol {
    Sound(u8),
    /// It has the wrong parity.
    Damaged(u8),
    Break,
}

impl Symbol {
    pub(super) fn byte(self) -> u8 {
        match self {
            Self::Sound(byte) | Self::Damaged(byte) => byte,
            Self::Break => 0,
        }
    }
}

/// A byte that has left, and how things stood at its last bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sent {
    pub byte: u8,
    pub format: Format,
    pub rts: bool,
    pub in_break: bool,
}

#[derive(Debug, Default)]
pub struct Uart {
    // What the driver has told the chip.
    pub format: Format,
    pub obeys_cts: bool,
    /// The START and STOP characters, if the chip acts on them.
    pub obeys_xoff: Option<[u8; 2]>,
    outputs: Outputs,
    /// Each new level of DTR and RTS.
    pub changes: Vec<Outputs>,
    pub in_break: bool,

    // What it has done.
    pub wire: Vec<Sent>,
    pub breaks_sent: usize,

    // What a test does to it.
    pub inputs: Inputs,
    /// The transmitter stands still, so that the FIFO fills.
    pub stalled: bool,
    /// How long each control request takes.
    pub delay: Duration,
    /// Every control request is refused.
    pub refusing: bool,

    pub(super) plugged: bool,
    /// It includes the byte that is being sent.
    pub(super) fifo: VecDeque<u8>,
    pub(super) received: VecDeque<Symbol>,
    paused: bool,
    /// When the byte that is being sent will have left.
    pub(super) done_at: Option<Instant>,
}

impl Uart {
    pub fn outputs(&self) -> Outputs {
        self.outputs
    }

    pub(super) fn set_outputs(&mut self, outputs: Outputs) {
        if std::mem::replace(&mut self.outputs, outputs) != outputs {
            self.changes.push(outputs);
        }
    }

    pub fn bytes_sent(&self) -> Vec<u8> {
        self.wire.iter().map(|sent| sent.byte).collect()
    }

    /// Has `symbol` arrive on the line. The receiver never overruns.
    pub fn receive(&mut self, symbol: Symbol) {
        match (self.obeys_xoff, symbol) {
            (Some([start, _]), Symbol::Sound(byte)) if byte == start => self.paused = false,
            (Some([_, stop]), Symbol::Sound(byte)) if byte == stop => self.paused = true,
            _ => {}
        }
        if self.plugged {
            self.received.push_back(symbol);
        }
    }

    pub fn receive_bytes(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.receive(Symbol::Sound(byte)));
    }

    /// Sends what has had its time by `now`, to `peer` if there is one.
    pub(super) fn transmit(&mut self, now: Instant, mut peer: Option<&mut Uart>) {
        self.paused &= self.obeys_xoff.is_some();
        let held = self.stalled || self.paused || (self.obeys_cts && !self.inputs.cts);
        let mut free_at = now;
        while let Some(&byte) = self.fifo.front() {
            if held && self.done_at.is_none() {
                return;
            }
            free_at = *self.done_at.get_or_insert(free_at + self.format.char_time());
            if free_at > now {
                return;
            }
            self.fifo.pop_front();
            self.done_at = None;
            let (format, rts, in_break) = (self.format, self.outputs().rts, self.in_break);
            self.wire.push(Sent { byte, format, rts, in_break });
            if let Some(peer) = peer.as_mut().filter(|_| !in_break) {
                let parities = format.parity_bit(byte).zip(peer.format.parity_bit(byte));
                let damaged = parities.is_some_and(|(sent, expected)| sent != expected);
                peer.receive(if damaged { Symbol::Damaged(byte) } else { Symbol::Sound(byte) });
            }
        }
        self.done_at = None;
    }
}
