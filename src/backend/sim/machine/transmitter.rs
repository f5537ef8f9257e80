//! A UART's output queue, and what holds it back.

use std::collections::VecDeque;

use super::format::Format;
use super::noise::Random;
use super::shifter::Shifter;
use super::time::{NEVER, Ticks};

/// The size of the output queue, as in Linux's UART drivers.
pub(super) const CAPACITY: usize = 4096;
/// A writer who found the queue full is woken when it is down to this.
pub(super) const LOW_WATER: usize = CAPACITY / 2;
/// How many START and STOP characters can wait. Only the last one decides anything.
const MOST_URGENT: usize = 16;

/// The signal that turns an RS-485 transceiver's driver on while there is output. Only the RS-485
/// mode has delays, which last until the time given, before the first character and after the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DriverEnable {
    Off,
    Leading(Ticks),
    On,
    Trailing(Ticks),
}

#[derive(Debug)]
pub(super) struct Transmitter {
    pub(super) format: Format,
    pub(super) shifter: Shifter,
    pub(super) queue: VecDeque<u8>,
    /// START and STOP, which pass the queue and flow control.
    pub(super) urgent: VecDeque<u8>,
    /// Held by our own side.
    pub(super) suspended: bool,
    /// Held by the far end's STOP.
    pub(super) paused: bool,
    /// We have sent STOP because our input queue is nearly full.
    pub(super) told_to_stop: bool,
    /// How many characters went before the latest without a gap.
    pub(super) burst: usize,
    pub(super) driver_enable: DriverEnable,
    pub(super) random: Random,
}

impl Transmitter {
    pub(super) fn new(format: Format, seed: u64) -> Self {
        Self {
            format,
            shifter: Shifter::IDLE,
            queue: VecDeque::new(),
            urgent: VecDeque::new(),
            suspended: false,
            paused: false,
            told_to_stop: false,
            burst: 0,
            driver_enable: DriverEnable::Off,
            random: Random::new(seed),
        }
    }

    /// Forgets all but the character that is on its way.
    pub(super) fn reset(&mut self) {
        self.queue.clear();
        self.urgent.clear();
        (self.suspended, self.paused, self.told_to_stop) = (false, false, false);
    }

    pub(super) fn cut_off(&mut self) {
        (self.shifter, self.driver_enable) = (Shifter::IDLE, DriverEnable::Off);
    }

    pub(super) fn send_urgent(&mut self, byte: u8) {
        if self.urgent.len() == MOST_URGENT {
            self.urgent.pop_front();
        }
        self.urgent.push_back(byte);
    }

    pub(super) fn unsent(&self) -> usize {
        usize::from(self.shifter.is_busy()) + self.queue.len() + self.urgent.len()
    }

    pub(super) fn is_driver_enabled(&self) -> bool {
        self.driver_enable != DriverEnable::Off
    }

    pub(super) fn alarm(&self) -> Ticks {
        match self.driver_enable {
            DriverEnable::Leading(until) | DriverEnable::Trailing(until) => until,
            DriverEnable::Off | DriverEnable::On => NEVER,
        }
    }
}
