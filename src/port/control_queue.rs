//! The queue that keeps control calls in the order in which they were first polled.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::Poll;

use crate::backend::parts::WakerSlot;
use crate::rt::sync::{Mutex, lock};

#[derive(Default)]
pub(super) struct ControlQueue(Mutex<Places>);

#[derive(Default)]
struct Places {
    /// The call at the front is running.
    calls: VecDeque<(u64, WakerSlot)>,
    last_id: u64,
}

/// A call's place in the queue. Dropping it lets the next call run.
pub(super) struct Place<'a> {
    queue: &'a ControlQueue,
    id: u64,
}

impl ControlQueue {
    /// Takes the front place, if the queue is empty.
    pub(super) fn try_enter(&self) -> Option<Place<'_>> {
        let mut places = lock(&self.0);
        places.calls.is_empty().then(|| Place { queue: self, id: places.push() })
    }

    /// Takes a place at the first poll, and waits until it is at the front.
    pub(super) async fn enter(&self) -> Place<'_> {
        let place = Place { queue: self, id: lock(&self.0).push() };
        poll_fn(|cx| {
            let mut places = lock(&self.0);
            match places.index(place.id) {
                0 => return Poll::Ready(()),
                index => places.calls[index].1.register(cx.waker()),
            }
            Poll::Pending
        })
        .await;
        place
    }
}

impl Places {
    fn push(&mut self) -> u64 {
        self.last_id += 1;
        self.calls.push_back((self.last_id, WakerSlot::default()));
        self.last_id
    }

    fn index(&self, id: u64) -> usize {
        self.calls.partition_point(|(other, _)| *other < id)
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let mut places = lock(&self.queue.0);
        let index = places.index(self.id);
        let _dropped_after_unlocking = places.calls.remove(index);
        let next = places.calls.front_mut().filter(|_| index == 0).map(|(_, slot)| slot.take());
        drop(places);
        next.unwrap_or_default().wake();
    }
}

#[cfg(all(test, stopbit_loom))]
mod models {
    use std::pin::pin;
    use std::sync::Arc;
    use std::task::{Context, Waker};

    use loom::cell::Cell;
    use loom::future::block_on;
    use loom::thread;

    use super::*;

    #[test]
    fn calls_never_overlap_and_one_that_gives_up_strands_nobody() {
        loom::model(|| {
            // loom fails the model if two threads can reach the cell without an order between them.
            let shared = Arc::new((ControlQueue::default(), Cell::new(0)));
            let first = shared.0.try_enter().unwrap();
            let (quitter, other) = (shared.clone(), shared.clone());
            let quits = thread::spawn(move || {
                let _ = pin!(quitter.0.enter()).poll(&mut Context::from_waker(Waker::noop()));
            });
            let waits = thread::spawn(move || {
                let _place = block_on(other.0.enter());
                other.1.set(other.1.get() * 2);
            });
            shared.1.set(1);
            drop(first);
            quits.join().unwrap();
            waits.join().unwrap();
            assert_eq!(shared.1.get(), 2);
            assert!(shared.0.try_enter().is_some());
        });
    }
}
