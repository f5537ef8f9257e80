//! The state that a reconnecting port shares with the task that reopens it.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::error::{GapCause, copy, gap};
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
    /// When the port was opened, or was last seen to have unread input.
    last_heard: Instant,
}

impl Session {
    /// How long the line has been silent. Unread input may have arrived only now.
    fn silence(&mut self) -> Duration {
        if self.port.input_queued().is_ok_and(|count| count > 0) {
            self.last_heard = Instant::now();
        }
        let last_read = self.port.stats().last_input.unwrap_or(self.last_heard);
        self.last_heard.max(last_read).elapsed()
    }
}

#[derive(Default)]
pub(super) struct LinkState {
    pub(super) session: Option<Session>,
    /// Why the port is not open.
    pub(super) error: Option<Arc<io::Error>>,
    pub(super) given_up: bool,
    /// For each `Side`, the gap that it has not been told of, if there is one.
    pub(super) gap: [Option<GapCause>; 2],
    pub(super) reopens: u64,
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

    pub(super) fn begin(&self, port: SerialPort, reopens: u64) {
        // A hang-up is a gap here, and never the end.
        port.set_eof_on_hang_up(false);
        let port = Arc::new(port);
        let watched = port.clone();
        let hang_up = Box::pin(async move { watched.disconnected().await });
        let last_heard = Instant::now();
        self.update(|state| {
            if !state.given_up {
                state.session = Some(Session { port, drain: None, hang_up, last_heard });
                (state.error, state.reopens) = (None, reopens);
            }
        });
    }

    /// Ends the session once its port has hung up, or has been silent for `silence_limit`. Returns
    /// the port, unless the caller has dropped the `ReconnectingPort` meanwhile.
    ///
    /// Only the reopening task ends a session. A read or write that meets the hang-up first waits
    /// for that, so that each side is told of the gap exactly once.
    pub(super) async fn end_session(
        &self,
        silence_limit: Option<Duration>,
    ) -> Option<(Arc<SerialPort>, GapCause)> {
        let (error, cause) = loop {
            let hang_up = poll_fn(|cx| match &mut self.state().session {
                Some(session) => session.hang_up.as_mut().poll(cx).map(Some),
                None => Poll::Ready(None),
            });
            let Some(limit) = silence_limit else {
                break (hang_up.await?, GapCause::HangUp);
            };
            let left = limit.saturating_sub(self.state().session.as_mut()?.silence());
            // The port is given a moment at least, so that a limit of zero does not spin.
            match timeout(left.max(Duration::from_millis(1)), hang_up).await {
                Ok(error) => break (error?, GapCause::HangUp),
                Err(_) if self.state().session.as_mut()?.silence() < limit => {}
                Err(_) => break (self.gap(GapCause::Silence(limit)), GapCause::Silence(limit)),
            }
        };
        tracing::info!(port = %self.selector, %error, "lost");
        let session = self.update(|state| {
            (state.error, state.gap[Side::Write as usize]) = (Some(Arc::new(error)), Some(cause));
            state.session.take()
        });
        Some((session?.port, cause))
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
        if let Some(cause) = state.gap[side as usize].take() {
            return Poll::Ready(Err(self.gap(cause)));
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

    pub(super) fn gap(&self, cause: GapCause) -> io::Error {
        gap(&self.selector, cause)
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
