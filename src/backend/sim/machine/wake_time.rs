//! When a waiting task should next be woken, if nothing is changed from outside meanwhile.
//!
//! Waking at the machine's next event is always right, but that is at every edge on the wire. The
//! rest of this file finds a later time before which the wait cannot be over.

use super::time::{NEVER, Ticks};
use super::transmitter::LOW_WATER;
use super::uart::Uart;
use super::wires::{Machine, Wiring};
use crate::OnBreak;

/// Within a burst, a reader may be woken late by this share of the burst so far, and by at most so
/// many characters. A UART's FIFO does the like, and a wake-up costs more than a character does.
const LATE_SHARE: usize = 8;
const MOST_CHARACTERS_LATE: usize = 64;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Want {
    /// Input, of which the reader can take this much.
    Input(usize),
    Room,
    Sent,
    HangUp,
}

impl Machine {
    /// Returns a time after the present, or `NEVER`.
    pub(crate) fn next_wake_time(&self, end: usize, want: Want) -> Ticks {
        let uart = self.uart(end);
        let later = match want {
            Want::Input(room) => self.next_read_time(uart, room),
            Want::Room => uart.earliest_down_to(LOW_WATER + 1),
            Want::Sent => uart.earliest_down_to(0),
            Want::HangUp => Some(NEVER),
        };
        // The far end may lower DTR by itself, when the output of a closed port has gone.
        let may_lose_carrier =
            !uart.driver.settings().local && self.nodes.iter().any(|node| node.uart.is_closing());
        let may_be_unplugged = self.nodes.iter().any(|node| !node.uart.hardware.faults.is_empty());
        let later = later.filter(|_| !may_lose_carrier && !may_be_unplugged);
        later.map_or(self.next, |later| later.max(self.next))
    }

    fn next_read_time(&self, reader: &Uart, room: usize) -> Option<Ticks> {
        let batch = reader.session.as_ref()?.input.release_at;
        if batch != NEVER {
            return Some(batch);
        }
        let mut talkers = self.nodes.iter().filter(|node| {
            let heard = !std::ptr::eq(&node.uart, reader) || self.wiring == Wiring::Bus;
            heard && node.uart.transmitter.shifter.is_busy()
        });
        let talker = &talkers.next().filter(|_| talkers.next().is_none())?.uart.transmitter;
        // Being late must not be what makes a small input queue overflow.
        let room = room.min(reader.input_capacity() / 2);
        let chunk = (talker.burst / LATE_SHARE).min(MOST_CHARACTERS_LATE).min(room);
        let more = chunk.saturating_sub(1).min(talker.queue.len());
        (chunk > 1 && talker.format == *reader.sampler.format())
            .then(|| talker.shifter.end + talker.format.frame * more as Ticks)
    }
}

impl Uart {
    /// The earliest time at which the output can be down to `count` characters, counting one that
    /// begins at that time. `None` if the line is not moving, or a break may empty the queue.
    pub(crate) fn earliest_down_to(&self, count: usize) -> Option<Ticks> {
        let transmitter = &self.transmitter;
        let may_be_emptied = self.driver.settings().on_break == OnBreak::Interrupt;
        let before = transmitter.queue.len().saturating_sub(count) as Ticks;
        (transmitter.shifter.is_busy() && !may_be_emptied)
            .then(|| transmitter.shifter.end + transmitter.format.frame * before)
    }
}
