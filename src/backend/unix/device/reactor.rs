//! A descriptor's registration with tokio's reactor, or with a mio loop.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use mio::unix::SourceFd;
use mio::{Registry, Token};
use tokio::io::Interest;
use tokio::runtime::Handle;

use crate::backend::Stop;
use crate::backend::unix::sys::{self, SharedFd};

/// Where the descriptor is registered again after it has been taken out.
pub(super) enum EventLoop {
    /// `None` is whichever runtime is current.
    Tokio(Option<Handle>),
    Mio(Registry, Token, mio::Interest),
}

#[derive(Default)]
pub(super) struct Reactor {
    /// `None` if the descriptor is never taken out, as on a pty, whose changes take no time.
    pub(super) event_loop: Option<EventLoop>,
    tokio: Option<Registration>,
}

struct Registration {
    io: Arc<sys::Registered>,
    /// The wait for a hang-up alone, once it has begun.
    hang_up: Option<Pin<Box<dyn Future<Output = io::Result<()>> + Send>>>,
    reads: Readiness,
    writes: Readiness,
}

/// tokio learns of readiness only when its reactor next runs. So from the registration until a read
/// or write has used the readiness up, it may be wrong to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Readiness {
    AskTheKernel,
    /// The kernel has said so. It is not asked again, since under a large VMIN it calls a terminal
    /// unreadable when part of the input has been read.
    Ready,
    AskTokio,
}

impl Registration {
    fn readiness(&mut self, interest: Interest) -> &mut Readiness {
        if interest.is_readable() { &mut self.reads } else { &mut self.writes }
    }
}

impl Reactor {
    /// Registers `fd` with tokio, unless that has been done.
    pub(super) fn register(&mut self, fd: &SharedFd) -> io::Result<()> {
        self.registration(fd).map(drop)
    }

    #[inline]
    fn registration(&mut self, fd: &SharedFd) -> io::Result<&mut Registration> {
        match &mut self.tokio {
            Some(registration) => Ok(registration),
            none => {
                let _entered = match &self.event_loop {
                    Some(EventLoop::Tokio(Some(runtime))) => Some(runtime.enter()),
                    _ => None,
                };
                let io = Arc::new(sys::register_terminal(fd)?);
                let (reads, writes) = (Readiness::AskTheKernel, Readiness::AskTheKernel);
                Ok(none.insert(Registration { io, hang_up: None, reads, writes }))
            }
        }
    }

    #[cfg(feature = "blocking")]
    pub(super) fn is_with_tokio(&self) -> bool {
        self.tokio.is_some()
    }

    /// Leaves tokio's reactor, and forgets the runtime.
    pub(super) fn leave_tokio(&mut self) {
        self.tokio = None;
        self.event_loop.take_if(|event_loop| matches!(event_loop, EventLoop::Tokio(_)));
    }

    /// Takes `fd` out of its [`event_loop`](Self::event_loop), if it has one.
    pub(super) fn take_out(&mut self, fd: &SharedFd) {
        match &self.event_loop {
            Some(EventLoop::Tokio(_)) => self.tokio = None,
            // This fails only if the descriptor is out already.
            Some(EventLoop::Mio(registry, ..)) => {
                drop(registry.deregister(&mut SourceFd(&fd.as_raw_fd())));
            }
            None => {}
        }
    }

    /// Undoes [`take_out`](Self::take_out) for mio. With tokio, the next poll registers again.
    /// Registering reports what is ready, so no event is lost.
    pub(super) fn put_back(&self, fd: &SharedFd) -> io::Result<()> {
        match &self.event_loop {
            Some(EventLoop::Mio(registry, token, interest)) => {
                registry.register(&mut SourceFd(&fd.as_raw_fd()), *token, *interest)
            }
            _ => Ok(()),
        }
    }

    /// Makes a read or write whatever tokio last saw, and clears its readiness if that is used up.
    ///
    /// `call` gives its result, and whether another try would be stopped.
    #[inline]
    pub(super) fn attempt<T>(
        &mut self,
        interest: Interest,
        mut call: impl FnMut() -> Result<(T, bool), Stop>,
    ) -> Result<T, Stop> {
        let used_up =
            |outcome: &Result<(T, bool), Stop>| matches!(outcome, Ok((_, true)) | Err(Stop::Empty));
        let Some(registration) = &mut self.tokio else { return call().map(|(value, _)| value) };
        let mut outcome = None;
        // `try_io` clears only the readiness that it saw before the call, so no event is lost.
        let _ = registration.io.try_io(interest, |_| match used_up(outcome.insert(call())) {
            true => Err(ErrorKind::WouldBlock.into()),
            false => Ok(()),
        });
        let outcome = outcome.unwrap_or_else(call);
        if used_up(&outcome) {
            *registration.readiness(interest) = Readiness::AskTokio;
        }
        outcome.map(|(value, _)| value)
    }

    /// Polls for one `interest`, and is ready with whether the device has hung up. While tokio may
    /// not know yet, `ready_now` is asked as well.
    #[inline]
    pub(super) fn poll_ready(
        &mut self,
        cx: &mut Context<'_>,
        fd: &SharedFd,
        interest: Interest,
        ready_now: impl FnOnce() -> bool,
    ) -> Poll<io::Result<bool>> {
        let registration = self.registration(fd)?;
        let events = match interest.is_readable() {
            true => registration.io.poll_read_ready(cx),
            false => registration.io.poll_write_ready(cx),
        };
        if let Poll::Ready(ready) = events.map_ok(|guard| guard.ready())? {
            return Poll::Ready(Ok(ready.is_read_closed() || ready.is_write_closed()));
        }
        let readiness = registration.readiness(interest);
        if *readiness == Readiness::AskTheKernel && ready_now() {
            *readiness = Readiness::Ready;
        }
        if *readiness == Readiness::Ready { Poll::Ready(Ok(false)) } else { Poll::Pending }
    }

    /// Polls for a hang-up, and leaves read and write readiness alone.
    pub(super) fn poll_hang_up(
        &mut self,
        cx: &mut Context<'_>,
        fd: &SharedFd,
    ) -> Poll<io::Result<()>> {
        let Registration { io, hang_up, .. } = self.registration(fd)?;
        let closed = hang_up.get_or_insert_with(|| {
            let io = io.clone();
            Box::pin(async move { sys::closed(&io).await })
        });
        let result = ready!(closed.as_mut().poll(cx));
        *hang_up = None;
        Poll::Ready(result)
    }
}
