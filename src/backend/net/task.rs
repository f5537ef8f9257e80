//! The connection task. It reads the stream, finishes writes, and watches for what no event tells:
//! the output's progress, a server that has vanished, and the steps of closing.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::closing::Departure;
use super::connection::Connection;
use super::state::{CLOSED, ConnectionState, Phase, VANISHED};
use super::sys;
use super::transport::Transport;
use crate::rt::Background;

/// The time between two looks just after a write, and while the connection is closing.
const SHORT_PAUSE: Duration = Duration::from_millis(20);
/// The same while output is left, or the stream is not being read.
const LONG_PAUSE: Duration = Duration::from_millis(250);

struct Watch {
    timeout: Duration,
    window: Window,
    departure: Departure,
}

/// TCP's window at the server.
#[derive(Clone, Copy, PartialEq)]
enum Window {
    Open,
    /// The server takes no more. It was last known to be there at `heard`.
    Closed {
        heard: Instant,
    },
}

/// Runs until the connection has ended, and keeps the background runtime alive until then.
pub(super) async fn run(connection: Arc<Connection>, _background: Arc<Background>) {
    let timeout = connection.timeout;
    let mut watch = Watch { timeout, window: Window::Open, departure: Departure::default() };
    let mut timer = pin!(sleep(Duration::ZERO));
    poll_fn(|cx| {
        let is_time = timer.as_mut().poll(cx).is_ready();
        let pause = connection.with(|state| {
            state.task.register(cx.waker());
            state.transport.as_mut()?.set_task(cx.waker());
            if is_time || matches!(state.phase, Phase::Leaving { .. } | Phase::Left) {
                watch.look(state);
            }
            // One read a poll, so that neither the lock nor the thread is held for long.
            let is_ending = state.is_ending;
            match state.receive(if is_ending { Transport::read_now } else { Transport::read }) {
                0 if is_ending => state.close(CLOSED),
                0 => {}
                _ => state.wakes_task = true,
            }
            state.flush();
            let pause = watch.pause(state);
            state.is_output_watched = pause == SHORT_PAUSE;
            state.is_connected().then_some(pause)
        });
        let Some(pause) = pause else {
            return Poll::Ready(());
        };
        let next = tokio::time::Instant::now() + pause;
        if is_time || next < timer.deadline() {
            timer.as_mut().reset(next);
            if timer.as_mut().poll(cx).is_ready() {
                cx.waker().wake_by_ref();
            }
        }
        Poll::Pending
    })
    .await;
}

impl Watch {
    fn pause(&self, state: &ConnectionState) -> Duration {
        let has_output = !state.outbox.tracker.queue_is_empty()
            || (state.is_told_of_output() && state.outbox.undrained() > 0);
        match state.phase {
            Phase::Leaving { .. } | Phase::Left => SHORT_PAUSE,
            _ if state.outbox.last_write.elapsed() < LONG_PAUSE => SHORT_PAUSE,
            _ if has_output || state.is_behind => LONG_PAUSE,
            _ => self.timeout / 4,
        }
    }

    fn look(&mut self, state: &mut ConnectionState) {
        let now = Instant::now();
        // A socket that is not being read is always ready, so its end wakes nobody.
        if !state.wants_input()
            && state.transport.as_ref().is_some_and(Transport::is_closed_by_peer)
        {
            state.is_ending = true;
        }
        let _ = state.count_output(now);
        let is_closing = matches!(state.phase, Phase::Leaving { .. } | Phase::Left);
        // So that `output_queued` comes back to zero without a drain.
        if state.is_told_of_output() && (is_closing || !state.outbox.awaits_answer()) {
            state.ask_about_output(state.outbox.tracker.written());
        }
        self.watch_window(state, now);
        if is_closing {
            self.departure.step(state, now);
        }
    }

    /// A server whose line is slow or stalled keeps its window closed for as long as that lasts,
    /// and Linux's user timeout would end the connection. So for that time we judge by the probes.
    fn watch_window(&mut self, state: &mut ConnectionState, now: Instant) {
        let Some(socket) = state.transport.as_ref().and_then(Transport::socket) else {
            return;
        };
        let before = self.window;
        self.window = match (sys::closed_window(&socket), before) {
            (None, _) => Window::Open,
            (Some(true), _) | (_, Window::Open) => Window::Closed { heard: now },
            (Some(false), Window::Closed { heard }) if now - heard < self.timeout => before,
            (Some(false), _) => return state.close(VANISHED),
        };
        if (before == Window::Open) != (self.window == Window::Open) {
            let timeout = if before == Window::Open { Duration::ZERO } else { self.timeout };
            let _ = sys::set_user_timeout(&socket, timeout);
        }
    }
}
