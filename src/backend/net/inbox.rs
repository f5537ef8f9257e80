//! Input that has not been read, with the server's notices of line errors put in their places.

use super::telnet::line_state::{BREAK, DATA_READY, FRAMING, OVERRUN, PARITY};
use crate::backend::parts::InputQueue;
use crate::{Event, OnBreak, OnError, Settings};

#[derive(Debug, Default)]
pub(super) struct Inbox {
    pub(super) queue: InputQueue,
    /// What the last notice said of the byte that is to come.
    next_byte: Option<Fault>,
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    Break,
    Damage,
}

impl Inbox {
    pub(super) fn push(&mut self, mut data: &[u8], settings: &Settings) {
        if !settings.receiver {
            return;
        }
        match (self.next_byte.take(), data) {
            (Some(Fault::Break), [0, rest @ ..]) => data = rest,
            (Some(Fault::Damage), [byte, rest @ ..]) => {
                self.queue.push_damaged(*byte, settings.on_error);
                data = rest;
            }
            _ => {}
        }
        self.queue.push_bytes(data);
    }

    /// Takes in a notice of the line's state. As in a UART, "data ready" means that it is about
    /// the next byte. Without that, which byte was damaged or lost is not known, and none is touched.
    pub(super) fn notice(&mut self, state: u32, settings: &Settings) {
        if !settings.receiver {
            return;
        }
        let with_byte = state & DATA_READY != 0;
        let is_damaged = state & (PARITY | FRAMING) != 0 && state & BREAK == 0;
        let is_unplaced = state & OVERRUN != 0 || (is_damaged && !with_byte);
        if is_unplaced && settings.on_error == OnError::Report {
            self.queue.push_event(Event::Damaged(0));
        }
        if state & BREAK != 0 {
            // Without "data ready", the server sends the break's zero as data or not at all.
            if with_byte || settings.on_break != OnBreak::Zero {
                self.queue.push_break(settings.on_break);
            }
            self.next_byte = with_byte.then_some(Fault::Break);
        } else if is_damaged && with_byte {
            self.next_byte = Some(Fault::Damage);
        }
    }
}
