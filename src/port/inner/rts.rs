//! Switching a transceiver with RTS around whatever is written.
//!
//! The first write on an idle line sets RTS and starts a task. The task waits until the line is
//! idle again, switches RTS back with writes held, and ends.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::runtime::Handle;

use super::rts_switch::Direction;
use super::state::Inner;
use crate::backend::parts::STALL_LIMIT;
use crate::backend::{Control, Opened, Stop, Wait};
use crate::port::waiters::Waiter;
use crate::port::write_queue::WriteHold;
use crate::rt::{Reply, block_on};

/// How long RTS stays set for a `try_write` that was turned away while it was being switched.
const FIRST_WRITE_LIMIT: Duration = Duration::from_millis(20);

impl Inner {
    /// Has the transceiver switched to sending, if there is one. The caller keeps other writers out.
    #[inline]
    pub(super) fn switch_to_sending(&self) -> Result<(), Stop> {
        let Some(switch) = &self.rts else { return Ok(()) };
        let mut state = switch.state();
        if let Some(error) = state.failure.take() {
            return Err(Stop::Failed(error));
        }
        match state.direction {
            Direction::Sending => return Ok(()),
            Direction::Switching => return Err(Stop::Held),
            Direction::Receiving => {}
        }
        let runtime = Handle::try_current().map_err(io::Error::other)?;
        let port = switch.port.upgrade().expect("the port is in use");
        let reply = port.call(Control::SetLines, |port| port.set_transceiver(true));
        let (direction, switching, outcome) = match reply.has_come() {
            true => block_on(reply).map(|()| (Direction::Sending, None, Ok(())))?,
            false => (Direction::Switching, Some(reply), Err(Stop::Held)),
        };
        state.direction = direction;
        drop(state);
        runtime.spawn(Burst { port, kept_open: None, ended: false }.run(switching));
        outcome
    }

    /// Waits until the transceiver sends, for a control that has the hold on writes.
    pub(super) async fn sending(&self) -> io::Result<()> {
        let (writers, mut waiter) = (self.waiters(Wait::Write), Waiter::default());
        let switch = |_: &mut Context<'_>| Stop::into_poll(self.switch_to_sending());
        poll_fn(|cx| writers.poll(cx, Some(&mut waiter), switch)).await
    }

    /// Ready when the transceiver receives again, or sends more than the first `count` bytes.
    pub(super) fn poll_receiving(
        &self,
        cx: &mut Context<'_>,
        waiter: &mut Waiter,
        count: u64,
    ) -> Poll<io::Result<()>> {
        let Some(switch) = &self.rts else { return Poll::Ready(Ok(())) };
        self.waiters(Wait::Output).poll(cx, Some(waiter), |_| {
            let mut state = switch.state();
            if state.direction != Direction::Receiving && self.written() == count {
                return Poll::Pending;
            }
            Poll::Ready(state.failure.take().map_or(Ok(()), Err))
        })
    }

    /// Whether RTS is still to be switched back.
    pub(in crate::port) fn is_sending(&self) -> bool {
        self.rts.as_ref().is_some_and(|switch| switch.state().direction != Direction::Receiving)
    }

    /// Takes the back end of a port that is being dropped, if RTS is still to be switched back.
    pub(in crate::port) fn keep_open_while_sending(&self, backend: &mut Opened) {
        if let Some(mut state) = self.rts.as_ref().map(|switch| switch.state()) {
            state.abandoned = true;
            state.kept_open = (state.direction != Direction::Receiving).then(|| backend.take());
        }
    }

    fn set_transceiver(&self, sending: bool) -> io::Result<()> {
        let level = self.rts.as_ref().map(|switch| switch.level == sending);
        match self
            .backend
            .set_lines(None, level)
            .map_err(|error| self.backend.fail("set RTS", error))
        {
            // With `verify(false)`, a port that has no RTS opens all the same, and must then work.
            Err(error)
                if error.kind() == ErrorKind::Unsupported && !self.backend.common().verify =>
            {
                Ok(())
            }
            result => result,
        }
    }
}

/// One stretch of sending. If its runtime drops it half-way, RTS is switched back at once.
struct Burst {
    port: Arc<Inner>,
    /// It comes after `port`, so that its release is given the last reference to the back end.
    kept_open: Option<Opened>,
    ended: bool,
}

impl Burst {
    async fn run(mut self, switching: Option<Reply<()>>) {
        let hold = self.send(switching).await;
        let switched = self.switch_back().await;
        // The hold outlasts `end`, so that the next writer finds that it must switch again.
        match hold {
            Ok(_hold) => self.end(switched),
            Err(error) => self.end(Err(error)),
        }
    }

    /// Waits until the line is idle, with writes held back.
    async fn send(&self, switching: Option<Reply<()>>) -> io::Result<WriteHold> {
        let port = &self.port;
        if let Some(reply) = switching {
            reply.await?;
            self.let_writers_in().await?;
        }
        loop {
            let written = port.written();
            let drained = self.drain_unless_abandoned().await?;
            let hold = port.hold_writes().await?;
            if !drained || port.written() == written {
                return Ok(hold);
            }
        }
    }

    fn switch_back(&self) -> Reply<()> {
        self.port.clean_up(Control::SetLines, |port| port.set_transceiver(false))
    }

    /// Wakes the writers that were turned away, and gives the first of them time to write.
    async fn let_writers_in(&self) -> io::Result<()> {
        let (port, mut waiter) = (&self.port, Waiter::default());
        let (before, writes) = (port.written(), port.waiters(Wait::Output));
        port.rts.iter().for_each(|switch| switch.state().direction = Direction::Sending);
        port.waiters(Wait::Write).wake_all();
        let written = |_: &mut Context<'_>| match port.written() > before {
            true => Poll::Ready(Ok(())),
            false => Poll::Pending,
        };
        let first_write = poll_fn(|cx| writes.poll(cx, Some(&mut waiter), written));
        port.backend.timer().limit(port.after(FIRST_WRITE_LIMIT), first_write).await.map(drop)
    }

    /// Returns `false` if the port has been dropped, and its output has stalled.
    async fn drain_unless_abandoned(&self) -> io::Result<bool> {
        let (port, mut timer) = (&self.port, self.port.backend.timer());
        loop {
            let needed = port.backend.settings()?.time_to_send(port.backend.output_queued()?);
            let deadline = port.after(needed + STALL_LIMIT);
            let drained = timer.limit(deadline, port.drain()).await?.is_some();
            if drained || port.rts.iter().all(|switch| switch.state().abandoned) {
                return Ok(drained);
            }
        }
    }

    fn end(&mut self, result: io::Result<()>) {
        self.ended = true;
        if let Some(mut state) = self.port.rts.as_ref().map(|switch| switch.state()) {
            (state.direction, state.failure) = (Direction::Receiving, result.err());
            self.kept_open = state.kept_open.take();
        }
        self.port.waiters(Wait::Write).wake_all();
        self.port.waiters(Wait::Output).wake_all();
    }
}

impl Drop for Burst {
    fn drop(&mut self) {
        if !self.ended {
            self.switch_back();
            self.end(Ok(()));
        }
    }
}
