//! How a written character gets onto the wire, and what noise does to it.

use super::fault::Fault;
use super::log::Signal;
use super::noise::Noise;
use super::time::{Ticks, ticks};
use super::transmitter::{CAPACITY, DriverEnable, LOW_WATER, Transmitter};
use super::uart::{CLOSE_STALL_LIMIT, Uart, count};
use crate::XonXoff;

/// Its place among a frame's levels, just after the start bit.
const LOWEST_DATA_BIT: u16 = 1 << 1;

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

    /// Whether a character is waiting, and nothing holds it back.
    pub(super) fn is_ready_to_send(&self) -> bool {
        let (transmitter, [cts, ..]) = (&self.transmitter, self.driver.inputs);
        let held =
            transmitter.suspended || transmitter.paused || self.driver.settings().rts_cts && !cts;
        let waiting = !transmitter.urgent.is_empty() || !held && !transmitter.queue.is_empty();
        waiting && !self.hardware.stalled && !self.is_sending()
    }

    /// Starts the next character if it can go now, and returns it for the log.
    pub(super) fn transmit(&mut self, now: Ticks, noise: &Noise) -> Option<Signal> {
        if self.transmitter.shifter.is_busy() {
            return None;
        }
        let mut ready = self.is_ready_to_send();
        if ready && self.hardware.faults.take(Fault::Stall) {
            (self.hardware.stalled, ready) = (true, false);
        }
        let (transmitter, driver) = (&mut self.transmitter, &mut self.driver);
        let after = |delay| if driver.rs485.enabled { now + ticks(delay) } else { now };
        transmitter.driver_enable = match (transmitter.driver_enable, ready) {
            (DriverEnable::Off, true) => {
                DriverEnable::Leading(after(driver.rs485.delay_before_send))
            }
            (DriverEnable::Trailing(_), true) => DriverEnable::On,
            (DriverEnable::Leading(_) | DriverEnable::On, false) => {
                DriverEnable::Trailing(after(driver.rs485.delay_after_send))
            }
            (driver_enable, _) => driver_enable,
        };
        if transmitter.alarm() <= now {
            transmitter.driver_enable = if ready { DriverEnable::On } else { DriverEnable::Off };
        }
        if transmitter.driver_enable != DriverEnable::On {
            return None;
        }

        let byte = transmitter.urgent.pop_front().or_else(|| transmitter.queue.pop_front())?;
        count(&mut driver.counters.sent);
        let Transmitter { format, shifter, random, burst, .. } = transmitter;
        let byte = format.carried(byte);
        // The generator is used in the same way with or without an aimed fault.
        let lost = random.hits(noise.loss);
        let mut flips = if lost { 0 } else { random.flips(format.bits, noise.bit_error) };
        let faults = &mut self.hardware.faults;
        if faults.take(Fault::Damage) {
            flips |= LOWEST_DATA_BIT;
        }
        let (levels, signal) = match flips {
            _ if lost || faults.take(Fault::Lose) => (u16::MAX, Signal::Lost(byte)),
            0 => (format.encode(byte), Signal::Byte(byte)),
            _ => (format.encode(byte) ^ flips, Signal::Damaged(byte)),
        };
        faults.advance();
        *burst = if shifter.end == now { burst.saturating_add(1) } else { 0 };
        shifter.load(now, levels, format);
        self.closing
            .iter_mut()
            .for_each(|closing| closing.give_up_at = shifter.end + CLOSE_STALL_LIMIT);
        Some(signal)
    }

    /// Sends STOP when the input queue is nearly full, and START when it has room again.
    pub(super) fn send_flow_control(&mut self) {
        let settings = self.driver.settings();
        let stop =
            matches!(settings.xon_xoff, XonXoff::Input | XonXoff::Both) && self.is_throttled();
        if stop != self.transmitter.told_to_stop {
            self.transmitter.told_to_stop = stop;
            self.transmitter.send_urgent(if stop {
                settings.stop_char
            } else {
                settings.start_char
            });
        }
    }
}
