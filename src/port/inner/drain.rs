//! Waiting for output to be sent.
//!
//! Most drivers signal room in their queue, but not that it is empty. So a back end either says
//! when to ask it again, or promises a wake-up.

use std::future::poll_fn;
use std::io;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use super::state::Inner;
use crate::backend::{Output, Timer, Wait};
use crate::port::timing::poll_in_budget;
use crate::port::waiters::Waiter;

/// What one drain keeps from one poll to the next.
#[derive(Default)]
pub(in crate::port) struct Drain {
    timer: Option<Box<dyn Timer>>,
    waiter: Waiter,
    /// The back end last answered `Output::Waiting`. The next poll then skips its first call of
    /// `output`, since it makes another as it rejoins the waiter list.
    is_waiting: bool,
    /// The count of bytes that it has seen leave, while it waits for RTS to be switched back.
    sent: Option<u64>,
}

impl Inner {
    /// The bytes that have been written so far.
    #[inline]
    pub(in crate::port) fn written(&self) -> u64 {
        self.backend.common().monitor.bytes_written()
    }

    /// The bytes that no drain has seen leave.
    pub(in crate::port) fn undrained(&self) -> usize {
        let drained = self.drained.load(Ordering::Acquire);
        usize::try_from(self.written() - drained).unwrap_or(usize::MAX)
    }

    /// Waits until all that has been written so far has left. Later writes do not prolong that.
    pub(in crate::port) async fn drain(&self) -> io::Result<()> {
        let (mut drain, count) = (Drain::default(), self.written());
        poll_fn(|cx| self.poll_drain(cx, &mut drain, count)).await
    }

    /// The public drain: ready when the first `count` bytes have left, and RTS has been switched back.
    #[inline]
    pub(in crate::port) fn poll_flush(
        &self,
        cx: &mut Context<'_>,
        drain: &mut Drain,
        count: u64,
    ) -> Poll<io::Result<()>> {
        poll_in_budget(cx, |cx| {
            // Some back ends start a new tcdrain each time that they are asked.
            if drain.sent < Some(count) {
                ready!(self.poll_drain(cx, drain, count))?;
                drain.sent = Some(count);
            }
            self.poll_receiving(cx, &mut drain.waiter, count)
        })
    }

    /// Waits as [`poll_flush`](Self::poll_flush) does, for all that has been written so far.
    pub(in crate::port) async fn flush(&self) -> io::Result<()> {
        let (mut drain, count) = (Drain::default(), self.written());
        poll_fn(|cx| self.poll_flush(cx, &mut drain, count)).await
    }

    /// Ready when the first `count` bytes written have left.
    #[inline]
    fn poll_drain(
        &self,
        cx: &mut Context<'_>,
        drain: &mut Drain,
        count: u64,
    ) -> Poll<io::Result<()>> {
        loop {
            let output = if drain.is_waiting { Output::Waiting } else { self.output(count)? };
            match output {
                Output::Sent => return Poll::Ready(self.backend.common().check_present()),
                Output::Waiting => {
                    drain.is_waiting = true;
                    let drains = self.waiters(Wait::Output);
                    let sent = ready!(drains.poll(cx, Some(&mut drain.waiter), |cx| {
                        // Asked again here, where a write's wake-up can no longer be missed.
                        match self.output(count)? {
                            Output::Waiting => {
                                self.poll_backend(cx, Wait::Output).map_ok(|()| false)
                            }
                            output => Poll::Ready(Ok(output == Output::Sent)),
                        }
                    }))?;
                    drain.is_waiting = false;
                    // To ask a third time would start a terminal's next tcdrain.
                    if sent {
                        return Poll::Ready(self.backend.common().check_present());
                    }
                }
                Output::LookAgainAt(time) => {
                    let timer = drain.timer.get_or_insert_with(|| self.backend.timer());
                    ready!(timer.poll_until(cx, time))?;
                }
            }
        }
    }

    /// Asks whether the first `count` bytes written have left. It fails if they never can.
    #[inline]
    pub(in crate::port) fn output(&self, count: u64) -> io::Result<Output> {
        let later = usize::try_from(self.written() - count).unwrap_or(usize::MAX);
        let output = self.backend.clone().output(later)?;
        if output == Output::Sent {
            self.drained.fetch_max(count, Ordering::AcqRel);
        } else {
            self.backend.common().check_present()?;
        }
        Ok(output)
    }
}
