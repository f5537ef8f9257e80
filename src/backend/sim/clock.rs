//! The clock that a simulation follows. Each tokio runtime has its own, which may be paused.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::runtime::Handle;
use tokio::time::{Instant, Sleep, sleep_until};

use super::machine::{Ticks, duration, ticks};
use crate::Error;

pub(super) struct Clock {
    /// One moment, in tokio's terms and in the machine's.
    origin: (Instant, Ticks),
    runtime: Option<Handle>,
}

impl Clock {
    /// Returns the clock of the present runtime, on which the machine's time is now `time`.
    pub(super) fn of_caller(time: Ticks) -> Self {
        Self { origin: (Instant::now(), time), runtime: Handle::try_current().ok() }
    }

    /// Reads this clock, from inside any runtime or none.
    pub(super) fn now(&self) -> Instant {
        // Entering a runtime panics on a thread that is ending.
        let is_ending = Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed());
        let _entered = self.runtime.as_ref().filter(|_| !is_ending).map(Handle::enter);
        Instant::now()
    }

    /// Whether the caller is outside any runtime, or in one whose clock agrees with this one.
    /// `just_read` is what [`now`](Self::now) has just returned.
    pub(super) fn suits_caller(&self, just_read: Instant) -> bool {
        let callers = Instant::now();
        callers == just_read
            || (just_read..=self.now()).contains(&callers)
            || Handle::try_current().is_err()
    }

    /// Whether its runtime still exists. One that has shut down cancels a new task at once.
    pub(super) fn is_in_use(&self) -> bool {
        self.runtime.as_ref().is_some_and(|runtime| {
            let probe = runtime.spawn(std::future::pending::<()>());
            let is_alive = !probe.is_finished();
            probe.abort();
            is_alive
        })
    }

    pub(super) fn ticks(&self, instant: Instant) -> Ticks {
        self.origin.1 + ticks(instant.saturating_duration_since(self.origin.0))
    }

    /// The first instant that is not before `time`.
    pub(super) fn instant(&self, time: Ticks) -> Option<Instant> {
        self.origin.0.checked_add(duration(time - self.origin.1))
    }
}

/// A timer that moves to whichever runtime polls it.
#[derive(Default)]
pub(super) struct Timer(Option<Pin<Box<Sleep>>>);

impl Timer {
    pub(super) fn poll_until(
        &mut self,
        cx: &mut Context<'_>,
        deadline: Instant,
    ) -> Poll<io::Result<()>> {
        if Handle::try_current().is_err() {
            let reason = "a simulated port can wait only inside a tokio runtime";
            return Poll::Ready(Err(Error::unsupported(reason).into()));
        }
        if Instant::now() >= deadline {
            return Poll::Ready(Ok(()));
        }
        // A `Sleep` belongs to the runtime that made it, and panics once that has gone. So it is
        // made anew each time, in the same allocation, and not reset.
        let sleep = self.0.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        sleep.set(sleep_until(deadline));
        sleep.as_mut().poll(cx).map(Ok)
    }
}
