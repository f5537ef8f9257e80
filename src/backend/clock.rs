//! Timers.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

use tokio::time::{Sleep, sleep_until};

/// A timer on a back end's clock.
pub(crate) trait Timer: Send + Sync {
    /// Ready once `deadline` has passed, and never before.
    fn poll_until(&mut self, cx: &mut Context<'_>, deadline: Instant) -> Poll<io::Result<()>>;
}

/// tokio's timer, which ticks in milliseconds and follows a paused clock.
#[derive(Debug, Default)]
pub(crate) struct TokioTimer(Option<Pin<Box<Sleep>>>);

impl Timer for TokioTimer {
    fn poll_until(&mut self, cx: &mut Context<'_>, deadline: Instant) -> Poll<io::Result<()>> {
        let deadline = deadline.into();
        if tokio::time::Instant::now() >= deadline {
            return Poll::Ready(Ok(()));
        }
        let sleep = self.0.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        if sleep.deadline() != deadline {
            sleep.as_mut().reset(deadline);
        }
        sleep.as_mut().poll(cx).map(Ok)
    }
}
