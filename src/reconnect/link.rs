//! The state that a reconnecting port shares with the task that reopens it.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::sync::Notify;

use super::error::{copy, gap};
use super::reconnector::BoxFuture;
use crate::SerialPort;
use crate::backend::parts::{WakerSlot, Wakeups};
use crate::discovery::Selector;

pub(super) struct Link {
    pub(super) selector: Selector,
    /// Notified when a session begins, and when there will be no more.
    pub(super) changed: Notify,
    state: Mutex<LinkState>,
}

/// One open port, from its open to its hang-up. The futures that hold the port are kept here too,
/// so dropping the session closes it.
pub(super) struct Session {
    pub(super) port: Arc<SerialPort>,
    pub(super) drain: Option<BoxFuture<io::Result<()>>>,
    hang_up: BoxFuture<io::Error>,
}

#[derive(Default)]
pub(super) struct LinkState {
    pub(super) session: Option<Session>,
    /// Why the port is not open.
    pub(super) error: Option<Arc<io::Error>>,
    pub(super) given_up: bool,
    /// For each `Side`, whether there has been a gap that it has not been told of.
    pub(super) gap: [bool; 2],
    /// What the last port had received when it hung up. It comes before the reader's gap. Each
    /// entry is what one read gave: bytes, or the error for a break or a damaged byte.
    pub(super) last_input: VecDeque<io::Result<Bytes>>,
    /// The caller has read through `AsyncRead`.
    pub(super) has_been_read: bool,
    wakers: [WakerSlot; 2],
}

#[derive(Clone, Copy)]
pub(super) enum Side {
    Read,
    Write,
}

impl Link {
    pub(super) fn new(selector: Selector) -> Self {
        Self { selector, changed: Notify::new(), state: Mutex::default() }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, LinkState> {
        crate::rt::lock(&self.state)
    }

    /// Changes the state, and wakes everyone who waits on it.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut LinkState) -> T) -> T {
        let mut state = self.state();
        let result = change(&mut state);
        let wakeups = state.wakers.each_mut().map(WakerSlot::take);
        drop(state);
        wakeups.into_iter().for_each(Wakeups::wake);
        self.changed.notify_waiters();
        result
    }

    pub(super) fn begin(&self, port: SerialPort) {
        // A hang-up is a gap here, and never the end.
        port.set_eof_on_hang_up(false);
        let port = Arc::new(port);
        let watched = port.clone();
        let hang_up = Box::pin(async move { watched.disconnected().await });
        self.update(|state| {
            if !state.given_up {
                state.session = Some(Session { port, drain: None, hang_up });
                state.error = None;
            }
        });
    }

    /// Ends the session once its port has hung up, and returns the port.
    ///
    /// Only the reopening task ends a session. A read or write that meets the hang-up first waits
    /// for that, so that each side is told of the gap exactly once.
    pub(super) fn poll_end(&self, cx: &mut Context<'_>) -> Poll<Option<Arc<SerialPort>>> {
        let mut state = self.state();
        let Some(session) = &mut state.session else {
            return Poll::Ready(None);
        };
        let error = std::task::ready!(session.hang_up.as_mut().poll(cx));
        drop(state);
        tracing::info!(port = %self.selector, %error, "lost");
        Poll::Ready(self.update(|state| {
            (state.error, state.gap[Side::Write as usize]) = (Some(Arc::new(error)), true);
            state.session.take().map(|session| session.port)
        }))
    }

    /// Polls `call` on the open port, unless `side` has a gap to report. While no port is open, it
    /// returns `away`.
    pub(super) fn poll_side<T>(
        &self,
        mut state: MutexGuard<'_, LinkState>,
        cx: &mut Context<'_>,
        side: Side,
        away: Poll<T>,
        call: impl FnOnce(&mut Context<'_>, &mut Session) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if mem::take(&mut state.gap[side as usize]) {
            return Poll::Ready(Err(self.gap()));
        }
        state.check_not_given_up()?;
        let result = match state.session.as_mut().map(|session| call(cx, session)) {
            None => away.map(Ok),
            // The task is being woken, and will end the session and record the gap.
            Some(Poll::Ready(Err(error))) if error.kind() == ErrorKind::BrokenPipe => Poll::Pending,
            Some(result) => result,
        };
        if result.is_pending() {
            state.wakers[side as usize].register(cx.waker());
        }
        result
    }

    pub(super) fn gap(&self) -> io::Error {
        gap(&self.selector)
    }
}

impl LinkState {
    pub(super) fn check_not_given_up(&self) -> io::Result<()> {
        match &self.error {
            Some(error) if self.given_up => Err(copy(error)),
            _ => Ok(()),
        }
    }
}
