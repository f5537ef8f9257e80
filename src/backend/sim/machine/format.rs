//! How a character is laid out in bits.

use std::time::Duration;

use super::time::{Ticks, ticks};
use crate::{Parity, Settings};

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
    parity: Parity,
}

impl Format {
    /// Takes the framing from `settings`. `rate` is not zero.
    pub(super) fn new(rate: u32, settings: &Settings) -> Self {
        let data = u32::from(u8::from(settings.data_bits));
        let stop = 1 + data + u32::from(settings.parity != Parity::None);
        let bits = stop + u32::from(u8::from(settings.stop_bits));
        let bit = ticks(Duration::from_millis(500)) / Ticks::from(rate) * 2;
        Self { bit, frame: bit * Ticks::from(bits), bits, stop, data, parity: settings.parity }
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

    fn parity_of(&self, byte: u8) -> Option<bool> {
        match self.parity {
            Parity::None => None,
            Parity::Odd => Some(byte.count_ones() % 2 == 0),
            Parity::Even => Some(byte.count_ones() % 2 == 1),
            Parity::Mark => Some(true),
            Parity::Space => Some(false),
        }
    }
}
