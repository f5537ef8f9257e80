//! The task behind an arbiter or a client, and the state that it shares with their callers.
//!
//! Whatever must happen on time is done by the task, never by a caller's future. A future that is
//! alive but not being polled therefore holds nobody up.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use tokio::task::AbortHandle;
use tokio::time::Instant;

use crate::backend::parts::{WakerSlot, Wakeups};
use crate::rt::{later, lock};

/// State under a lock, whose tasks are woken after the lock has been released.
pub(super) struct Shared<T>(Mutex<T>);

/// The tasks to wake when the lock has been released.
#[derive(Default)]
pub(super) struct ToWake(Vec<Wakeups>);

impl<T> Shared<T> {
    pub(super) fn new(state: T) -> Arc<Self> {
        Arc::new(Self(Mutex::new(state)))
    }

    pub(super) fn with<R>(&self, work: impl FnOnce(&mut T, &mut ToWake) -> R) -> R {
        let mut to_wake = ToWake::default();
        let result = work(&mut lock(&self.0), &mut to_wake);
        to_wake.0.into_iter().for_each(Wakeups::wake);
        result
    }
}

impl ToWake {
    pub(super) fn add(&mut self, slot: &mut WakerSlot) {
        if slot.is_waiting() {
            self.0.push(slot.take());
        }
    }
}

type Slot = Arc<Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>>;

/// A spawned task that ends when this is dropped.
///
/// Aborting a task drops its future only when the runtime next gets to it. Here the future, and the
/// port in it, are dropped at once, so that the port can be opened again straight away.
pub(super) struct Task {
    future: Slot,
    spawned: AbortHandle,
}

/// Drops the future when the runtime drops the task, after a panic or at shutdown.
struct EmptyOnDrop(Slot);

impl Task {
    #[track_caller]
    pub(super) fn spawn(future: impl Future<Output = ()> + Send + 'static) -> Self {
        let future: Slot = Arc::new(Mutex::new(Some(Box::pin(future))));
        let slot = EmptyOnDrop(future.clone());
        let spawned = tokio::spawn(poll_fn(move |cx| {
            lock(&slot.0).as_mut().map_or(Poll::Ready(()), |future| future.as_mut().poll(cx))
        }));
        Self { future, spawned: spawned.abort_handle() }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.spawned.abort();
        // The task itself can drop the last handle, inside a caller's closure. It then holds the
        // lock already. If another thread is polling the future, this waits for that one poll.
        if tokio::task::try_id() != Some(self.spawned.id()) {
            drop(EmptyOnDrop(self.future.clone()));
        }
    }
}

impl Drop for EmptyOnDrop {
    fn drop(&mut self) {
        // The lock is kept while the future is dropped, so that whoever else comes to drop it
        // returns only when it is gone.
        *lock(&self.0) = None;
    }
}

/// When a reply to a failed request can no longer come, as far as we promise.
///
/// `deadline` is when its `limit` was over, or would have been. `sent` is when it had ended and the
/// last of its output had left, which a stalled line can make much later.
pub(super) fn end_of_guard(
    guard: Option<Duration>,
    limit: Duration,
    deadline: Instant,
    sent: Instant,
) -> Instant {
    match guard {
        Some(guard) => later(sent, guard),
        None => later(deadline.max(sent), limit),
    }
}
