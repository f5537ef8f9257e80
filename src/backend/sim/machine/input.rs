//! The queue of what has been received.

use std::collections::VecDeque;

use bytes::BufMut;

use super::time::{NEVER, Ticks};
use crate::Event;

/// Twice the output queue, so that a reader whose task is only scheduled late loses nothing.
const CAPACITY: usize = 8192;
/// Flow control stops the far end here, which leaves time for a STOP to get there.
const HIGH_WATER: usize = CAPACITY - 1024;
const LOW_WATER: usize = CAPACITY / 2;

#[derive(Clone, Copy, Debug)]
pub(super) enum Item {
    Byte(u8),
    Damaged(u8),
    Break,
}

#[derive(Debug)]
pub(super) struct Input {
    items: VecDeque<Item>,
    /// How many of the newest items are still in the adapter, and when they are passed on.
    held: usize,
    pub(super) release_at: Ticks,
    throttled: bool,
}

impl Input {
    pub(super) fn new() -> Self {
        Self { items: VecDeque::new(), held: 0, release_at: NEVER, throttled: false }
    }

    /// The number of items that can be read.
    pub(super) fn len(&self) -> usize {
        self.items.len() - self.held
    }

    /// Whether the queue is so full that flow control should stop the far end.
    pub(super) fn is_throttled(&self) -> bool {
        self.throttled
    }

    /// Adds to the batch, which is passed on at `release_at` at the latest. Fails if full.
    pub(super) fn push(&mut self, item: Item, release_at: Ticks) -> bool {
        if self.items.len() == CAPACITY {
            return false;
        }
        self.items.push_back(item);
        self.held += 1;
        self.release_at = self.release_at.min(release_at);
        self.throttled |= self.items.len() >= HIGH_WATER;
        true
    }

    pub(super) fn release(&mut self) {
        (self.held, self.release_at) = (0, NEVER);
    }

    pub(super) fn lose_batch(&mut self) {
        self.items.truncate(self.len());
        self.release();
    }

    /// Throws away what can be read. As with a real adapter, the batch still comes.
    pub(super) fn discard(&mut self) {
        self.remove(self.len());
    }

    /// Takes the next event. `out` has room.
    pub(super) fn read(&mut self, out: &mut impl BufMut) -> Option<Event> {
        let mut count = 0;
        let mut fault = None;
        for &item in self.items.range(..self.len().min(out.remaining_mut())) {
            match item {
                Item::Byte(byte) => out.put_u8(byte),
                _ if count > 0 => break,
                Item::Damaged(byte) => fault = Some(Event::Damaged(byte)),
                Item::Break => fault = Some(Event::Break),
            }
            count += 1;
            if fault.is_some() {
                break;
            }
        }
        self.remove(count);
        fault.or((count > 0).then_some(Event::Data(count)))
    }

    fn remove(&mut self, count: usize) {
        self.items.drain(..count);
        self.throttled &= self.items.len() > LOW_WATER;
    }
}
