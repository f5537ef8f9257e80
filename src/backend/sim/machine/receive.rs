//! What becomes of a received character: the line discipline's part.

use std::time::Duration;

use super::format::Symbol;
use super::time::{Ticks, ticks};
use super::uart::{Uart, count};
use crate::{Event, OnBreak, OnError, Queue};

/// The most that an adapter in low-latency mode holds input back.
const LOW_LATENCY: Duration = Duration::from_millis(1);

/// What is left of a character for the input queue, which applies the error policies.
enum Item {
    Byte(u8),
    Damaged(u8),
    /// Under `errors=report`. A terminal marks it as a break, so a driver should be tested with that.
    DamagedZero,
    Break,
}

impl Uart {
    /// Takes the sampler's character if it is due, and passes on a batch that is. Returns whether
    /// the character was lost because the input queue is full.
    pub(super) fn receive(&mut self, now: Ticks) -> bool {
        let symbol = self.sampler.take(now);
        // A UART is off while it is not open.
        let on = self.driver.settings().receiver && (self.session.is_some() || self.is_closing());
        let item = symbol.filter(|_| on).and_then(|symbol| self.interpret(symbol));
        let capacity = self.input_capacity();
        let Some(session) = &mut self.session else { return false };
        let mut overrun = false;
        if let Some(item) = item {
            let latency = match self.driver.low_latency {
                true => self.hardware.latency.min(LOW_LATENCY),
                false => self.hardware.latency,
            };
            let release_at = (!latency.is_zero()).then(|| now + ticks(latency));
            let settings = self.driver.settings();
            let queued = session.input.push(capacity, release_at, |queue| match item {
                Item::Byte(byte) => queue.push_bytes(&[byte]),
                Item::Damaged(byte) => queue.push_damaged(byte, settings.on_error),
                Item::DamagedZero => queue.push_event(Event::Break),
                Item::Break => queue.push_break(settings.on_break),
            });
            if !queued {
                count(&mut self.driver.counters.buffer_overruns);
                overrun = true;
            }
        }
        if session.input.release_at <= now {
            session.input.release();
        }
        overrun
    }

    fn interpret(&mut self, symbol: Symbol) -> Option<Item> {
        let counters = &mut self.driver.counters;
        count(&mut counters.received);
        let (byte, errors) = match symbol {
            Symbol::Sound(byte) => return self.accept(byte),
            Symbol::BadParity(byte) => (byte, &mut counters.parity_errors),
            Symbol::BadStop(byte) => (byte, &mut counters.framing_errors),
            Symbol::Break => {
                count(&mut counters.breaks);
                return self.accept_break();
            }
        };
        count(errors);
        match self.driver.settings().on_error {
            OnError::Unchecked => self.accept(byte),
            OnError::Report if byte == 0 => Some(Item::DamagedZero),
            _ => Some(Item::Damaged(byte)),
        }
    }

    fn accept_break(&mut self) -> Option<Item> {
        if self.driver.settings().on_break != OnBreak::Interrupt {
            return Some(Item::Break);
        }
        self.session.iter_mut().for_each(|session| session.input.release());
        self.discard(Queue::Both);
        None
    }

    fn accept(&mut self, byte: u8) -> Option<Item> {
        let settings = self.driver.settings();
        let byte = if settings.strip_high_bit { byte & 0x7f } else { byte };
        if settings.obeys_stop() {
            if byte == settings.start_char || byte == settings.stop_char {
                self.transmitter.paused = byte == settings.stop_char;
                return None;
            }
            self.transmitter.paused &= !settings.xon_any;
        }
        match byte {
            b'\r' if settings.input_drop_cr => None,
            b'\r' if settings.input_cr_to_nl => Some(Item::Byte(b'\n')),
            b'\n' if settings.input_nl_to_cr => Some(Item::Byte(b'\r')),
            _ => Some(Item::Byte(byte)),
        }
    }
}
