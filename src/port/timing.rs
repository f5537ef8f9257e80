//! Small tools for waiting.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use tokio::task::coop;

use crate::backend::Timer;
use crate::rt::race;

/// Polls within the task's budget, so that a port that is always ready starves no other task.
#[inline]
pub(super) fn poll_in_budget<T>(
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    let budget = ready!(coop::poll_proceed(cx));
    let value = ready!(poll(cx));
    budget.made_progress();
    Poll::Ready(value)
}

impl dyn Timer {
    pub(super) async fn until(&mut self, deadline: Instant) -> io::Result<()> {
        poll_fn(|cx| self.poll_until(cx, deadline)).await
    }

    /// The output of `future`, or `None` if `deadline` comes first.
    pub(super) async fn limit<T>(
        &mut self,
        deadline: Instant,
        future: impl Future<Output = io::Result<T>>,
    ) -> io::Result<Option<T>> {
        let expiry = async { self.until(deadline).await.map(|()| None) };
        race(async { future.await.map(Some) }, expiry).await
    }
}
