//! What has been received: the adapter's batch, and the queue that a port reads.

use bytes::BufMut;

use super::time::{NEVER, Ticks};
use crate::Event;
use crate::backend::parts::InputQueue;

/// Twice the output queue, so that a reader whose task is only scheduled late loses nothing.
pub(super) const DEFAULT_CAPACITY: usize = 8192;

#[derive(Debug)]
pub(super) struct Input {
    readable: InputQueue,
    /// What the adapter is still holding back, and when it passes that on.
    batch: InputQueue,
    pub(super) release_at: Ticks,
    throttled: bool,
}

impl Input {
    pub(super) fn new() -> Self {
        let (readable, batch) = Default::default();
        Self { readable, batch, release_at: NEVER, throttled: false }
    }

    /// The number of bytes and events that can be read.
    pub(super) fn len(&self) -> usize {
        self.readable.len()
    }

    /// Whether the queue is so full that flow control should stop the far end.
    pub(super) fn is_throttled(&self) -> bool {
        self.throttled
    }

    /// Lets `add` put a character into the batch, which is passed on by `release_at`, or at once if
    /// that is `None`. Returns `false`, and adds nothing, if `capacity` characters are waiting already.
    pub(super) fn push(
        &mut self,
        capacity: usize,
        release_at: Option<Ticks>,
        add: impl FnOnce(&mut InputQueue),
    ) -> bool {
        if self.unread() >= capacity {
            return false;
        }
        if release_at.is_none() && self.release_at != NEVER {
            self.release();
        }
        add(if release_at.is_some() { &mut self.batch } else { &mut self.readable });
        if let Some(release_at) = release_at.filter(|_| !self.batch.is_empty()) {
            self.release_at = self.release_at.min(release_at);
        }
        // The last eighth is for what the far end sends before a STOP reaches it.
        self.throttled |= self.unread() >= capacity - capacity / 8;
        true
    }

    pub(super) fn release(&mut self) {
        self.readable.append(&mut self.batch);
        self.release_at = NEVER;
    }

    pub(super) fn lose_batch(&mut self) {
        self.batch.clear();
        self.release();
    }

    /// Throws away what can be read. As with a real adapter, the batch still comes.
    pub(super) fn discard(&mut self) {
        self.readable.clear();
    }

    /// Takes the next event. `out` has room.
    pub(super) fn read(&mut self, out: &mut dyn BufMut) -> Option<Event> {
        self.readable.pop(out)
    }

    /// Lets the far end go on, if half of `capacity` is free.
    pub(super) fn unthrottle(&mut self, capacity: usize) {
        self.throttled &= self.unread() > capacity / 2;
    }

    fn unread(&self) -> usize {
        self.readable.len() + self.batch.len()
    }
}
