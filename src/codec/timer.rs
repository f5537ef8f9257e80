//! Noticing that a reader has had no input for some time.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

/// Measures the silence since the last input, on tokio's clock.
pub(super) struct IdleTimer {
    gap: Duration,
    /// When the silence will be long enough. `None` if there has been no input since the last one.
    deadline: Option<Instant>,
    /// Made only once a read has to wait, so that a busy line costs no allocations.
    wait: Option<Pin<Box<dyn Future<Output = ()> + Send + Sync>>>,
}

impl IdleTimer {
    pub(super) fn new(gap: Duration) -> Self {
        Self { gap, deadline: None, wait: None }
    }

    /// Records that input has just arrived.
    pub(super) fn restart(&mut self) {
        (self.deadline, self.wait) = (Instant::now().checked_add(self.gap), None);
    }

    /// Is ready once for each silence that follows input. Call it only after a read was `Pending`.
    pub(super) fn poll_elapsed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(deadline) = self.deadline else {
            return Poll::Pending;
        };
        let wait = self.wait.get_or_insert_with(|| {
            Box::pin(async move {
                sleep_until(deadline).await;
                // If the process was stopped, bytes may have arrived in time that tokio has not
                // seen yet. Yielding lets it poll for I/O, and the caller then reads once more.
                tokio::task::yield_now().await;
            })
        });
        ready!(wait.as_mut().poll(cx));
        (self.deadline, self.wait) = (None, None);
        Poll::Ready(())
    }
}

impl fmt::Debug for IdleTimer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.gap.fmt(f)
    }
}
