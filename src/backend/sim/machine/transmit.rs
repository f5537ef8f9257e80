//! The output queue, what holds it back, and what noise does to it.

use std::collections::VecDeque;

use super::format::Format;
use super::log::Signal;
use super::noise::{Dice, Noise};
use super::receive::count;
use super::shifter::Shifter;
use super::time::{NEVER, Ticks, ticks};
use super::uart::{PATIENCE, Uart};
use crate::XonXoff;

/// The size of the output queue, as in Linux's UART drivers.
const CAPACITY: usize = 4096;
/// A writer who found the queue full is woken when it is down to this.
pub(super) const LOW_WATER: usize = CAPACITY / 2;
/// How many START and STOP characters can wait. Only the last one decides anything.
const FIRST: usize = 16;

/// Where a transmitter is in taking the line and giving it back. Only the RS-485 mode has delays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Key {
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
    first: VecDeque<u8>,
    /// Held by our own side.
    pub(super) suspended: bool,
    /// Held by the far end's STOP.
    pub(super) paused: bool,
    /// We have sent STOP because our input is crowded.
    told_to_stop: bool,
    /// How many characters went before the latest without a gap.
    pub(super) burst: usize,
    key: Key,
    dice: Dice,
}

impl Transmitter {
    pub(super) fn new(format: Format, seed: u64) -> Self {
        Self {
            format,
            shifter: Shifter::IDLE,
            queue: VecDeque::new(),
            first: VecDeque::new(),
            suspended: false,
            paused: false,
            told_to_stop: false,
            burst: 0,
            key: Key::Off,
            dice: Dice::new(seed),
        }
    }

    /// Forgets all but the character that is on its way.
    pub(super) fn reset(&mut self) {
        self.queue.clear();
        self.first.clear();
        (self.suspended, self.paused, self.told_to_stop) = (false, false, false);
    }

    pub(super) fn cut_off(&mut self) {
        (self.shifter, self.key) = (Shifter::IDLE, Key::Off);
    }

    pub(super) fn send_first(&mut self, byte: u8) {
        if self.first.len() == FIRST {
            self.first.pop_front();
        }
        self.first.push_back(byte);
    }

    pub(super) fn unsent(&self) -> usize {
        usize::from(self.shifter.is_busy()) + self.queue.len() + self.first.len()
    }

    pub(super) fn is_keyed(&self) -> bool {
        self.key != Key::Off
    }

    pub(super) fn alarm(&self) -> Ticks {
        match self.key {
            Key::Leading(until) | Key::Trailing(until) => until,
            Key::Off | Key::On => NEVER,
        }
    }
}

impl Uart {
    /// Queues as much of `bytes` as fits, and returns how much that was.
    pub(crate) fn write(&mut self, bytes: &[u8]) -> usize {
        let (settings, queue) = (self.driver.settings(), &mut self.transmitter.queue);
        for (taken, byte) in bytes.iter().enumerate() {
            let sent = match byte {
                b'\n' if settings.output_nl_to_crnl => b"\r\n",
                b'\r' if settings.output_cr_to_nl => &b"\n"[..],
                _ => std::slice::from_ref(byte),
            };
            if queue.len() + sent.len() > CAPACITY {
                return taken;
            }
            sent.iter().for_each(|&byte| queue.push_back(byte));
        }
        bytes.len()
    }

    pub(crate) fn output_queued(&self) -> usize {
        self.transmitter.queue.len()
    }

    pub(crate) fn has_room(&self) -> bool {
        self.output_queued() <= LOW_WATER
    }

    /// Whether the last stop bit has left.
    pub(crate) fn has_sent(&self) -> bool {
        self.transmitter.unsent() == 0
    }

    pub(crate) fn is_sending(&self) -> bool {
        self.transmitter.shifter.is_busy()
    }

    /// Starts the next character if it can go now, and returns it for the log.
    pub(super) fn transmit(&mut self, now: Ticks, noise: &Noise) -> Option<Signal> {
        self.regulate();
        if self.transmitter.shifter.is_busy() {
            return None;
        }
        let (transmitter, driver) = (&mut self.transmitter, &mut self.driver);
        let [cts, ..] = driver.inputs;
        let held = transmitter.suspended || transmitter.paused || driver.settings().rts_cts && !cts;
        let waiting = !transmitter.first.is_empty() || !held && !transmitter.queue.is_empty();
        let ready = waiting && !self.board.stalled;
        let after = |delay| if driver.rs485.enabled { now + ticks(delay) } else { now };
        transmitter.key = match (transmitter.key, ready) {
            (Key::Off, true) => Key::Leading(after(driver.rs485.delay_before_send)),
            (Key::Trailing(_), true) => Key::On,
            (Key::Leading(_) | Key::On, false) => {
                Key::Trailing(after(driver.rs485.delay_after_send))
            }
            (key, _) => key,
        };
        if transmitter.alarm() <= now {
            transmitter.key = if ready { Key::On } else { Key::Off };
        }
        if transmitter.key != Key::On {
            return None;
        }

        let byte = transmitter.first.pop_front().or_else(|| transmitter.queue.pop_front())?;
        count(&mut driver.counters.sent);
        let Transmitter { format, shifter, dice, burst, .. } = transmitter;
        let byte = format.carried(byte);
        let (levels, signal) = match dice.hits(noise.loss) {
            true => (u16::MAX, Signal::Lost(byte)),
            false => match dice.flips(format.bits, noise.bit_error) {
                0 => (format.encode(byte), Signal::Byte(byte)),
                flips => (format.encode(byte) ^ flips, Signal::Damaged(byte)),
            },
        };
        *burst = if shifter.end == now { burst.saturating_add(1) } else { 0 };
        shifter.load(now, levels, format);
        self.closing.iter_mut().for_each(|closing| closing.give_up_at = shifter.end + PATIENCE);
        Some(signal)
    }

    /// Sends STOP when the input gets crowded, and START when it no longer is.
    fn regulate(&mut self) {
        let settings = self.driver.settings();
        let stop = matches!(settings.xon_xoff, XonXoff::Input | XonXoff::Both) && self.is_crowded();
        if stop != self.transmitter.told_to_stop {
            self.transmitter.told_to_stop = stop;
            self.transmitter.send_first(if stop {
                settings.stop_char
            } else {
                settings.start_char
            });
        }
    }
}
