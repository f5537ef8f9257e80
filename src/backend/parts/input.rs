//! Input that has not been read: bytes, and the events among them.

use std::collections::VecDeque;

use bytes::BufMut;

use crate::{Event, OnBreak, OnError};

/// An empty queue keeps this much memory at most.
const KEPT_CAPACITY: usize = 256 * 1024;

/// Bytes and events in the order of their arrival. The owner decides when it is full.
#[derive(Debug, Default)]
pub(crate) struct InputQueue {
    bytes: VecDeque<u8>,
    /// Each event, with the number of bytes that had been pushed before it.
    events: VecDeque<(u64, Event)>,
    /// The number of bytes that have been popped.
    popped: u64,
}

impl InputQueue {
    pub(crate) fn push_bytes(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    /// Adds an event other than `Data`, whatever the policies are.
    pub(crate) fn push_event(&mut self, event: Event) {
        self.events.push_back((self.popped + self.bytes.len() as u64, event));
    }

    /// Adds what `policy` makes of a break.
    pub(crate) fn push_break(&mut self, policy: OnBreak) {
        match policy {
            OnBreak::Zero => self.bytes.push_back(0),
            OnBreak::Report => self.push_event(Event::Break),
            OnBreak::Ignore | OnBreak::Interrupt => {}
        }
    }

    /// Adds what `policy` makes of a byte that came with a parity or framing error.
    pub(crate) fn push_damaged(&mut self, byte: u8, policy: OnError) {
        match policy {
            OnError::Unchecked => self.bytes.push_back(byte),
            OnError::Zero => self.bytes.push_back(0),
            OnError::Report => self.push_event(Event::Damaged(byte)),
            OnError::Drop => {}
        }
    }

    /// Moves all of `later` to the end of this queue.
    pub(crate) fn append(&mut self, later: &mut Self) {
        let end = self.popped + self.bytes.len() as u64;
        let events = later.events.drain(..);
        self.events.extend(events.map(|(place, event)| (end + place - later.popped, event)));
        self.bytes.append(&mut later.bytes);
    }

    /// Takes the next event, or as many of the bytes before it as fit in `buf`, which has room.
    pub(crate) fn pop(&mut self, buf: &mut dyn BufMut) -> Option<Event> {
        let before_event = match self.events.front() {
            Some(&(place, _)) if place == self.popped => return Some(self.events.pop_front()?.1),
            Some(&(place, _)) => (place - self.popped) as usize,
            None if self.bytes.is_empty() => return None,
            None => self.bytes.len(),
        };
        let count = before_event.min(buf.remaining_mut());
        let (first, second) = self.bytes.as_slices();
        buf.put_slice(&first[..count.min(first.len())]);
        buf.put_slice(&second[..count.saturating_sub(first.len())]);
        self.bytes.drain(..count);
        self.popped += count as u64;
        if self.is_empty() && self.bytes.capacity() > KEPT_CAPACITY {
            self.clear();
        }
        Some(Event::Data(count))
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::default();
    }

    /// The number of bytes and events.
    pub(crate) fn len(&self) -> usize {
        self.bytes.len() + self.events.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes of memory that they take.
    pub(crate) fn memory(&self) -> usize {
        self.bytes.len() + self.events.len() * size_of::<(u64, Event)>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Empties `queue` in reads of `room` bytes. A break shows as `|`, and a damaged byte as `<x>`.
    fn read_all(queue: &mut InputQueue, room: usize) -> Vec<u8> {
        let mut seen = Vec::new();
        while let Some(event) = queue.pop(&mut (&mut seen).limit(room)) {
            match event {
                Event::Data(count) => assert!((1..=room).contains(&count)),
                Event::Damaged(byte) => seen.extend([b'<', byte, b'>']),
                _ => seen.push(b'|'),
            }
        }
        seen
    }

    #[test]
    fn each_policy_holds_whatever_the_size_of_the_reads() {
        for (on_error, on_break, expected) in [
            (OnError::Report, OnBreak::Report, &b"abc<d>|ef"[..]),
            (OnError::Drop, OnBreak::Zero, b"abc\0ef"),
            (OnError::Zero, OnBreak::Ignore, b"abc\0ef"),
            (OnError::Unchecked, OnBreak::Interrupt, b"abcdef"),
        ] {
            let (mut queue, mut later) = <(InputQueue, InputQueue)>::default();
            for room in [1, 2, 64] {
                queue.push_bytes(b"ab");
                later.push_bytes(b"c");
                later.push_damaged(b'd', on_error);
                later.push_break(on_break);
                queue.append(&mut later);
                queue.push_bytes(b"ef");
                assert_eq!(read_all(&mut queue, room), expected, "{on_error:?} {on_break:?}");
                assert!(queue.is_empty() && later.is_empty());
            }
        }
    }
}
