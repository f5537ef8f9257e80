//! The descriptor's place in tokio's reactor, or in a mio loop.

use std::io::{self, ErrorKind};
use std::mem;
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::sync::{Arc, MutexGuard};
use std::task::{Context, Poll, Waker, ready};

use mio::unix::SourceFd;
use mio::{Registry, Token};
use tokio::io::Interest;
use tokio::runtime::Handle;

use super::{Device, State};
use crate::backend::unix::sys;
use crate::backend::{Stop, Wait};

/// What it takes to leave a reactor for a while, and come back.
#[derive(Default)]
pub(super) struct Watch {
    /// None for a pty, which need not leave.
    home: Option<Home>,
    /// The wakers that the reactor was given, for it forgets them when we leave.
    waiting: [Option<Waker>; 4],
    closed: Option<Pin<Box<dyn Future<Output = io::Result<()>> + Send>>>,
    /// No write has found the queue full since we joined the reactor. Linux calls a terminal
    /// writable only while under 256 bytes are queued, so the reactor may not know of the room.
    may_have_room: bool,
}

enum Home {
    /// `None` is whichever runtime is current.
    Tokio(Option<Handle>),
    Mio(Registry, Token, mio::Interest),
}

impl State {
    fn home(&self) -> Option<&Home> {
        self.more.as_ref()?.watch.home.as_ref()
    }

    pub(super) fn leaves_for_changes(&self) -> bool {
        self.home().is_some()
    }

    pub(super) fn take_waker(&mut self, wait: Wait) -> Option<Waker> {
        self.more.as_mut()?.watch.waiting[wait as usize].take()
    }

    /// Makes a read or write whatever the reactor last saw, and clears readiness if it is used up.
    ///
    /// Success comes with whether another try would find the kernel empty.
    #[inline]
    pub(super) fn attempt<T>(
        &mut self,
        wait: Wait,
        mut call: impl FnMut(&mut Self) -> Result<(T, bool), Stop>,
    ) -> Result<T, Stop> {
        let (reactor, mut outcome) = (self.reactor.take(), None);
        if let Some(reactor) = &reactor {
            let interest = if wait == Wait::Read { Interest::READABLE } else { Interest::WRITABLE };
            // `try_io` clears only the readiness that it saw before the call, so no event is lost.
            let _ = reactor.try_io(interest, |_| match outcome.insert(call(self)) {
                Ok((_, true)) | Err(Stop::Empty) => Err(ErrorKind::WouldBlock.into()),
                _ => Ok(()),
            });
        }
        self.reactor = reactor;
        let outcome = outcome.unwrap_or_else(|| call(self));
        if let (Wait::Write, Err(Stop::Empty), Some(more)) = (wait, &outcome, &mut self.more) {
            more.watch.may_have_room = false;
        }
        outcome.map(|(value, _)| value)
    }
}

impl Device {
    /// Joins the current runtime: now, or if `lazily` the one that is current when something waits.
    pub(in crate::backend::unix) fn join_runtime(&self, lazily: bool) -> io::Result<()> {
        let runtime = Handle::try_current().map_err(io::Error::other)?;
        self.part();
        let mut state = self.state();
        if lazily || !self.kind.is_pty() {
            state.more().watch.home = Some(Home::Tokio((!lazily).then_some(runtime)));
        }
        if !lazily && state.before().is_none() {
            self.reactor(&mut state)?;
        }
        Ok(())
    }

    /// Leaves tokio's reactor for good.
    pub(in crate::backend::unix) fn part(&self) {
        let mut state = self.state();
        state.reactor = None;
        if let Some(more) = &mut state.more {
            more.watch.closed = None;
            more.watch.home.take_if(|home| matches!(home, Home::Tokio(_)));
        }
    }

    /// Makes one of mio's calls on the descriptor, which leaves it registered as `place` says.
    pub(in crate::backend::unix) fn in_mio(
        &self,
        registry: &Registry,
        place: Option<(Token, mio::Interest)>,
        call: impl FnOnce(&mut SourceFd<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let home = match place {
            Some((token, interest)) if !self.kind.is_pty() => {
                Some(Home::Mio(registry.try_clone()?, token, interest))
            }
            _ => None,
        };
        let mut state = self.state();
        // During a change the descriptor is out, and comes back to whatever its home is by then.
        if state.before().is_none() || self.kind.is_pty() {
            call(&mut SourceFd(&self.fd.as_raw_fd()))?;
        }
        if !self.kind.is_pty() {
            state.more().watch.home = home;
        }
        Ok(())
    }

    /// Leaves the reactor, if there is a way back.
    pub(super) fn leave(&self, state: &mut State) {
        match state.home() {
            Some(Home::Tokio(_)) => (state.more().watch.closed, state.reactor) = (None, None),
            // This fails only if the descriptor is out already.
            Some(Home::Mio(registry, ..)) => {
                drop(registry.deregister(&mut SourceFd(&self.fd.as_raw_fd())));
            }
            None => {}
        }
    }

    /// Undoes `leave`. Registering reports what is ready, so no event is lost. Tasks do it
    /// themselves as they are woken.
    pub(super) fn come_back(&self, mut state: MutexGuard<'_, State>) -> io::Result<()> {
        if let Some(&Home::Mio(ref registry, token, interest)) = state.home() {
            return registry.register(&mut SourceFd(&self.fd.as_raw_fd()), token, interest);
        }
        let waiting = mem::take(&mut state.more().watch.waiting);
        drop(state);
        waiting.into_iter().flatten().for_each(Waker::wake);
        Ok(())
    }

    /// Spares the reactor's thread the input that a blocked thread is about to wait for. Returns
    /// whether the kernel alone can end that wait.
    #[cfg(feature = "blocking")]
    pub(in crate::backend::unix) fn step_out(&self) -> bool {
        let mut state = self.state();
        let plain = state.before().is_none() && !state.is_marked();
        if plain && state.reactor.is_some() {
            self.leave(&mut state);
            let _ = self.come_back(state);
        }
        plain
    }

    #[inline]
    fn reactor<'a>(&self, state: &'a mut State) -> io::Result<&'a Arc<sys::Registered>> {
        let reactor = match state.reactor.take() {
            Some(reactor) => reactor,
            None => {
                if !self.kind.is_pty() {
                    state.more().watch.may_have_room = true;
                }
                let _entered = match state.home() {
                    Some(Home::Tokio(Some(runtime))) => Some(runtime.enter()),
                    _ => None,
                };
                Arc::new(sys::register_borrowed(self.fd())?)
            }
        };
        Ok(state.reactor.insert(reactor))
    }

    #[inline]
    pub(super) fn poll_reactor(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        let mut state = self.state();
        if state.before().is_none() || !state.leaves_for_changes() {
            if let Poll::Ready(closed) = self.poll_events(cx, &mut state, wait) {
                // tokio never clears closed readiness, so waiting again after it would spin.
                return Poll::Ready(closed.map(|closed| {
                    if closed {
                        self.common.set_gone();
                    }
                }));
            }
        }
        if let Some(more) = &mut state.more {
            more.watch.waiting[wait as usize] = Some(cx.waker().clone());
        }
        Poll::Pending
    }

    /// Ready with whether the device has hung up.
    #[inline]
    fn poll_events(
        &self,
        cx: &mut Context<'_>,
        state: &mut State,
        wait: Wait,
    ) -> Poll<io::Result<bool>> {
        if wait == Wait::Read && state.has_left_over() {
            return Poll::Ready(Ok(false));
        }
        let reactor = self.reactor(state)?;
        let events = match wait {
            Wait::Read => reactor.poll_read_ready(cx),
            Wait::Write => reactor.poll_write_ready(cx),
            _ => {
                let reactor = reactor.clone();
                let slot = &mut state.more().watch.closed;
                let closed = slot
                    .get_or_insert_with(|| Box::pin(async move { sys::closed(&reactor).await }));
                let result = ready!(self.poll_between_turns(cx, |cx| closed.as_mut().poll(cx)));
                *slot = None;
                return Poll::Ready(result.map(|()| true));
            }
        };
        match events.map_ok(|guard| guard.ready())? {
            Poll::Ready(ready) => {
                Poll::Ready(Ok(ready.is_read_closed() || ready.is_write_closed()))
            }
            Poll::Pending if wait == Wait::Read => {
                self.hang_up.poll(cx, self.fd()).map(|()| Ok(true))
            }
            Poll::Pending if state.more.as_ref().is_some_and(|more| more.watch.may_have_room) => {
                Poll::Ready(Ok(false))
            }
            Poll::Pending => Poll::Pending,
        }
    }
}
