//! Writing in turn, and holding writes back.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use super::state::Inner;
use crate::backend::{Stop, Timer, Wait};
use crate::port::timing::poll_in_budget;
use crate::port::waiters::Waiter;
use crate::port::write_queue::{Blocked, Ticket, WriteHold, Writers};

/// How long a writer gives way to an earlier one that has been woken and has not run.
const GIVE_WAY_LIMIT: Duration = Duration::from_millis(20);

/// What one writing future or handle keeps from one poll to the next.
#[derive(Default)]
pub(in crate::port) struct Writer {
    ticket: Ticket,
    /// While it is giving way: the end of that.
    giving_way: Option<Box<(Box<dyn Timer>, Instant)>>,
}

impl Inner {
    /// Queues what fits, without regard to other writers or a hold.
    #[inline]
    fn write_now(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        let count = self.backend.send_with(bufs, |bufs| {
            self.switch_to_sending()?;
            let filtered = self.with_echo(|filter| filter.write(&*self.backend, bufs));
            filtered.unwrap_or_else(|| self.backend.write(bufs))
        })?;
        // A drain that waits for all the output is now to leave these bytes out.
        self.drains.get().inspect(|drains| drains.wake_all());
        Ok(count)
    }

    /// Queues what fits without waiting, unless writes are held back.
    #[inline]
    pub(in crate::port) fn try_write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.backend.common().check_present()?;
        if bufs.iter().all(|buf| buf.is_empty()) {
            return Ok(0);
        }
        self.writers().try_now(|| self.write_now(bufs))
    }

    #[inline]
    pub(in crate::port) fn poll_write(
        &self,
        cx: &mut Context<'_>,
        writer: &mut Writer,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if bufs.iter().all(|buf| buf.is_empty()) {
            return Poll::Ready(self.backend.common().check_present().map(|()| 0));
        }
        poll_in_budget(cx, |cx| self.poll_in_turn(cx, writer, |_| self.write_now(bufs)))
    }

    /// Ready when a write is worth trying. With a `writer`, that is also after earlier writers.
    pub(in crate::port) fn poll_writable(
        &self,
        cx: &mut Context<'_>,
        writer: Option<&mut Writer>,
    ) -> Poll<io::Result<()>> {
        let waiters = self.waiters(Wait::Write);
        let has_room = || match self.poll_backend(&mut waiters.context(), Wait::Write) {
            Poll::Ready(result) => result.map_err(Stop::Failed),
            Poll::Pending => Err(Stop::Empty),
        };
        poll_in_budget(cx, |cx| match writer {
            Some(writer) => self.poll_in_turn(cx, writer, |_| has_room()),
            None => waiters.poll(cx, None, |_| {
                self.backend.common().check_present()?;
                Stop::into_poll(self.writers().try_now(has_room))
            }),
        })
    }

    /// Waits for earlier writers to have had a try, and then keeps all writers back.
    pub(super) async fn hold_writes(&self) -> io::Result<WriteHold> {
        let mut writer = Writer::default();
        let hold = |writers: &mut Writers| Ok(self.writers().hold(writers));
        poll_fn(|cx| self.poll_in_turn(cx, &mut writer, hold)).await
    }

    /// Queues all of `bytes`, for the control that has the hold.
    pub(in crate::port) async fn write_held(
        &self,
        _hold: &WriteHold,
        mut bytes: &[u8],
    ) -> io::Result<()> {
        let (waiters, mut waiter) = (self.waiters(Wait::Write), Waiter::default());
        while !bytes.is_empty() {
            let write = |cx: &mut Context<'_>| loop {
                match Stop::into_poll(self.write_now(&[IoSlice::new(bytes)])) {
                    Poll::Pending => ready!(self.poll_backend(cx, Wait::Write))?,
                    written => return written,
                }
            };
            bytes = &bytes[poll_fn(|cx| waiters.poll(cx, Some(&mut waiter), write)).await?..];
        }
        Ok(())
    }

    /// Makes `attempt` in the writer's turn, and again when there is room, until it succeeds.
    #[inline]
    fn poll_in_turn<T>(
        &self,
        cx: &mut Context<'_>,
        writer: &mut Writer,
        mut attempt: impl FnMut(&mut Writers) -> Result<T, Stop>,
    ) -> Poll<io::Result<T>> {
        let poll_room = |cx: &mut Context<'_>| self.poll_backend(cx, Wait::Write);
        loop {
            self.backend.common().check_present()?;
            match self.writers().poll(cx, &mut writer.ticket, poll_room, &mut attempt) {
                Err(Blocked::GivingWay) => {}
                other => {
                    writer.giving_way = None;
                    return other.map_or(Poll::Pending, Poll::Ready);
                }
            }
            let start = || Box::new((self.backend.timer(), self.after(GIVE_WAY_LIMIT)));
            let (timer, deadline) = &mut **writer.giving_way.get_or_insert_with(start);
            // A timer that fails is no reason to fail the write.
            let _ = ready!(timer.poll_until(cx, *deadline));
            writer.giving_way = None;
            self.writers().pass_over(&writer.ticket);
        }
    }
}
