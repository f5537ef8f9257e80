//! Joining an event loop, and waiting for input, room or a hang-up.

use std::io;
use std::os::fd::AsRawFd;
use std::task::{Context, Poll};

use mio::unix::SourceFd;
use mio::{Registry, Token};
use tokio::io::Interest;
use tokio::runtime::Handle;

use super::reactor::EventLoop;
use super::state::{Device, DeviceState};
use crate::backend::unix::sys;
use crate::backend::{Opened, Wait};

impl Device {
    /// Joins the current runtime: now, or if `lazily` the one that is current when something waits.
    pub(in crate::backend::unix) fn join_runtime(&self, lazily: bool) -> io::Result<()> {
        let runtime = Handle::try_current().map_err(io::Error::other)?;
        let mut state = self.state();
        state.reactor.leave_tokio();
        if lazily || !self.kind.is_pty() {
            state.reactor.event_loop = Some(EventLoop::Tokio((!lazily).then_some(runtime)));
        }
        if !lazily && state.before_change.is_none() {
            state.reactor.register(&self.fd)?;
        }
        Ok(())
    }

    pub(in crate::backend::unix) fn leave_runtime(&self) {
        self.state().reactor.leave_tokio();
    }

    /// Makes one of mio's calls on the descriptor, which leaves it registered as `place` says.
    pub(in crate::backend::unix) fn in_mio(
        &self,
        registry: &Registry,
        place: Option<(Token, mio::Interest)>,
        call: impl FnOnce(&mut SourceFd<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let call = || call(&mut SourceFd(&self.fd.as_raw_fd()));
        if self.kind.is_pty() {
            return call();
        }
        let event_loop = match place {
            Some((token, interest)) => Some(EventLoop::Mio(registry.try_clone()?, token, interest)),
            None => None,
        };
        let mut state = self.state();
        // During a change the descriptor is out, and is then put into the loop that is noted here.
        if state.before_change.is_none() {
            call()?;
        }
        state.reactor.event_loop = event_loop;
        Ok(())
    }

    #[inline]
    pub(super) fn poll_reactor(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        let mut state = self.state();
        let taken_out = state.before_change.is_some() && state.reactor.event_loop.is_some();
        let events =
            if taken_out { Poll::Pending } else { self.poll_events(cx, &mut state, wait)? };
        match events {
            // tokio never clears closed readiness, so waiting again after it would spin.
            Poll::Ready(true) => self.common.set_gone(),
            Poll::Ready(false) => {}
            Poll::Pending => state.waiting.slot(wait).register(cx.waker()),
        }
        events.map(|_| Ok(()))
    }

    /// Ready with whether the device has hung up.
    #[inline]
    fn poll_events(
        &self,
        cx: &mut Context<'_>,
        state: &mut DeviceState,
        wait: Wait,
    ) -> Poll<io::Result<bool>> {
        let (reactor, fd) = (&mut state.reactor, &self.fd);
        match wait {
            Wait::Read if state.input.has_decoded() => Poll::Ready(Ok(false)),
            Wait::Read => {
                match reactor.poll_ready(cx, fd, Interest::READABLE, || sys::has_input(self.fd())) {
                    Poll::Pending => self.hang_up_watch.poll(cx, self.fd()).map(|()| Ok(true)),
                    ready => ready,
                }
            }
            // Linux calls a device writable only while under 256 bytes are queued, though it may
            // have room for thousands more. Only a write can tell.
            Wait::Write => reactor.poll_ready(cx, fd, Interest::WRITABLE, || {
                !self.kind.is_pty() || sys::has_room(self.fd())
            }),
            _ => self.gate.poll_when_open(cx, |cx| reactor.poll_hang_up(cx, fd)).map_ok(|()| true),
        }
    }
}

/// Whether the kernel has room for a write now, if `backend` is a terminal.
pub(in crate::backend) fn has_room(backend: &Opened) -> bool {
    Device::of(backend).is_none_or(|device| {
        // During a change poll(2) would wait for the driver.
        device.state_between_changes().is_ok_and(|_state| sys::has_room(device.fd()))
    })
}

/// Has a terminal leave its reactor, and join one again only when something waits.
#[cfg(feature = "blocking")]
pub(in crate::backend) fn leave_reactor(backend: &Opened) -> io::Result<()> {
    Device::of(backend).map_or(Ok(()), |device| device.join_runtime(true))
}

/// Blocks in poll(2) until a read is worth trying again, or `limit` has passed. Returns `false`, at
/// once, if `backend` is no terminal or the kernel alone cannot end the wait.
#[cfg(feature = "blocking")]
pub(in crate::backend) fn block_for_input(
    backend: &Opened,
    limit: Option<std::time::Duration>,
) -> bool {
    let Some(device) = Device::of(backend) else { return false };
    let mut state = device.state();
    if state.before_change.is_some() || state.input.needs_decoding() {
        return false;
    }
    // Otherwise the input would wake the reactor's thread as well as this one.
    let with_tokio = state.reactor.is_with_tokio();
    if with_tokio {
        state.reactor.take_out(&device.fd);
    }
    let wakeups = state.waiting.take_if(|_| with_tokio);
    drop(state);
    wakeups.wake();
    sys::block_for_input(device.fd(), limit)
}
