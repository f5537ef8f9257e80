//! Input that has not been read: bytes, and the breaks and damaged bytes among them.

use std::collections::VecDeque;

use bytes::{Buf, BufMut, BytesMut};

use super::telnet::line_state::{BREAK, DATA_READY, FRAMING, PARITY};
use crate::{Event, OnBreak, OnError, Settings};

/// More room than this is given back once it is empty.
const KEPT: usize = 256 * 1024;

#[derive(Debug, Default)]
pub(super) struct Inbox {
    data: BytesMut,
    /// Each with the number of bytes that were received before it.
    events: VecDeque<(u64, Event)>,
    taken: u64,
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
                match settings.on_error {
                    OnError::Unchecked => self.data.put_u8(*byte),
                    OnError::Zero => self.data.put_u8(0),
                    OnError::Drop => {}
                    OnError::Report => self.push_event(Event::Damaged(*byte)),
                }
                data = rest;
            }
            _ => {}
        }
        self.data.put_slice(data);
    }

    /// Takes in a notice of the line's state. As in a UART, "data ready" means that it is about
    /// the next byte. Without that, which byte was damaged is not known, and none is touched.
    pub(super) fn notice(&mut self, state: u32, settings: &Settings) {
        let with_byte = state & DATA_READY != 0;
        if !settings.receiver {
        } else if state & BREAK != 0 {
            if settings.on_break == OnBreak::Report {
                self.push_event(Event::Break);
            }
            if with_byte && settings.on_break != OnBreak::Zero {
                self.next_byte = Some(Fault::Break);
            }
        } else if state & (PARITY | FRAMING) != 0 {
            if with_byte {
                self.next_byte = Some(Fault::Damage);
            } else if settings.on_error == OnError::Report {
                self.push_event(Event::Damaged(0));
            }
        }
    }

    fn push_event(&mut self, event: Event) {
        self.events.push_back((self.taken + self.data.len() as u64, event));
    }

    pub(super) fn pop(&mut self, buf: &mut dyn BufMut) -> Option<Event> {
        let before_event = match self.events.front() {
            Some((place, _)) if *place == self.taken => return Some(self.events.pop_front()?.1),
            Some((place, _)) => (place - self.taken) as usize,
            None if self.data.is_empty() => return None,
            None => self.data.len(),
        };
        let count = before_event.min(buf.remaining_mut());
        buf.put_slice(&self.data[..count]);
        self.data.advance(count);
        self.taken += count as u64;
        if self.data.is_empty() && self.data.try_reclaim(KEPT) {
            self.data = BytesMut::new();
        }
        Some(Event::Data(count))
    }

    pub(super) fn clear(&mut self) {
        *self = Self { next_byte: self.next_byte, ..Self::default() };
    }

    /// The bytes and events that are waiting.
    pub(super) fn len(&self) -> usize {
        self.data.len() + self.events.len()
    }

    /// The memory that they take.
    pub(super) fn size(&self) -> usize {
        self.data.len() + self.events.len() * size_of::<(u64, Event)>()
    }
}
