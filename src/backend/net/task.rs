//! The task that reads a connection, finishes its writes, watches over it and winds it up.

use std::future::poll_fn;
use std::io::ErrorKind;
use std::net::Shutdown;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use socket2::SockRef;
use tokio::io::Interest;
use tokio::time::sleep;

use super::connection::{Connection, Phase, State, describe};
use super::sys;
use super::telnet::{Excess, Item, Topic};
use crate::backend::Output;
use crate::rt::Background;

pub(super) const VANISHED: &str = "the server has stopped answering";
const CLOSED: &str = "the server closed the connection";

/// How long a dropped port's output may stand still.
pub(super) const STANDSTILL: Duration = Duration::from_secs(30);
/// How long a server is given to close its half, once it should have sent everything.
pub(super) const FAREWELL: Duration = Duration::from_secs(1);
/// How often to look for what no event tells, while something depends on it.
const LOOK: Duration = Duration::from_millis(50);

struct Pump {
    timeout: Duration,
    window: Window,
    /// While leaving: the bytes in transit, and when to give up if that stays so.
    progress: Option<(usize, Instant)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Window {
    Open,
    /// The server takes no more. It was last known to be there at `heard`.
    Closed {
        heard: Instant,
    },
}

pub(super) async fn run(connection: Arc<Connection>, _home: Arc<Background>) {
    let mut pump = Pump { timeout: connection.timeout, window: Window::Open, progress: None };
    let mut timer = pin!(sleep(Duration::ZERO));
    poll_fn(|cx| {
        let mut is_time = timer.as_mut().poll(cx).is_ready();
        let pause = connection.with(|state| {
            is_time |= matches!(state.phase, Phase::Leaving { .. }) && pump.progress.is_none();
            if is_time {
                pump.look(state);
            }
            // One piece a turn, so that neither the lock nor the thread is held for long.
            if receive(state, cx).is_ready() {
                cx.waker().wake_by_ref();
            }
            send(state, cx);
            state.pump = Some(cx.waker().clone());
            state.stream.is_some().then(|| pump.pause(state))
        });
        connection.tell_controls();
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

/// Reads once. Ready if there may be more.
fn receive(state: &mut State, cx: &mut Context<'_>) -> Poll<()> {
    if state.ending && !state.wants_input() {
        state.close(CLOSED);
    }
    match &state.stream {
        Some(stream) if state.wants_input() => {
            let _ = std::task::ready!(stream.poll_read_ready(cx));
            read_once(state);
            Poll::Ready(())
        }
        _ => Poll::Pending,
    }
}

/// Returns how many bytes the socket gave.
pub(super) fn read_once(state: &mut State) -> usize {
    let mut buf = [0; 16 * 1024];
    match state.stream.as_ref().map(|stream| stream.try_read(&mut buf)) {
        None => {}
        Some(Ok(0)) => state.close(CLOSED),
        Some(Ok(count)) => {
            if let Err(excess) = take_in(state, &buf[..count]) {
                state.close(excess.to_string());
            }
            // Until a purge is answered, input is kept if it fits, in case it never is.
            if state.phase != Phase::Open || (state.awaiting.purge && !state.wants_input()) {
                state.inbox.clear();
            }
            return count;
        }
        Some(Err(error)) if error.kind() == ErrorKind::WouldBlock => {}
        Some(Err(error)) => state.close(describe(&error)),
    }
    0
}

fn take_in(state: &mut State, mut input: &[u8]) -> Result<(), Excess> {
    let State { remote, inbox, settings, awaiting, .. } = state;
    let Some(remote) = remote else {
        inbox.push(input, settings);
        return Ok(());
    };
    let now = Instant::now();
    while let Some(item) = remote.telnet.next(&mut input, now)? {
        match item {
            Item::Data(data) => {
                let received = &mut remote.counters.received;
                *received = received.wrapping_add(data.len() as u32);
                inbox.push(data, settings);
            }
            Item::ComPort(on) => remote.agreed = Some(on),
            Item::Break | Item::OurServer => {}
            Item::Malformed => remote.hear_nonsense(now),
            Item::Command(command) => {
                let had_carrier = remote.lines.dcd;
                remote.hear(command, now);
                match command.topic {
                    Topic::LineState => inbox.notice(command.value, settings),
                    Topic::Purge if std::mem::take(&mut awaiting.purge) => inbox.clear(),
                    _ if had_carrier && !remote.lines.dcd && !settings.local => {
                        state.close("the carrier was lost");
                        return Ok(());
                    }
                    _ => {}
                }
            }
        }
    }
    Ok(())
}

fn send(state: &mut State, cx: &mut Context<'_>) {
    if let (Some(pause), Some(remote)) = (state.change_of_pace(), &mut state.remote) {
        remote.suspend(pause);
    }
    while (state.full || !state.unsent().is_empty()) && !state.ending && state.phase != Phase::Left
    {
        match state.stream.as_ref().map(|stream| stream.poll_write_ready(cx)) {
            Some(Poll::Ready(_)) => state.full = false,
            _ => return,
        }
        state.flush();
    }
}

impl Pump {
    fn pause(&self, state: &State) -> Duration {
        match state.phase {
            Phase::Leaving { .. } | Phase::Left => LOOK,
            _ if !state.wants_input() => LOOK * 5,
            _ => self.timeout / 4,
        }
    }

    fn look(&mut self, state: &mut State) {
        let Some(stream) = &state.stream else {
            return;
        };
        // A socket that is not being read is always ready, so its end wakes nobody.
        let readiness = pin!(stream.ready(Interest::READABLE))
            .poll(&mut Context::from_waker(Waker::noop()))
            .map(|ready| ready.is_ok_and(|ready| ready.is_read_closed()));
        if readiness == Poll::Ready(true) && !state.wants_input() {
            state.ending = true;
        }
        self.watch_window(state);
        if matches!(state.phase, Phase::Leaving { .. } | Phase::Left) {
            self.leave(state);
        }
    }

    /// A server whose line is slow or stalled keeps its window closed for as long as that lasts,
    /// and Linux's user timeout would end the connection. So for that time we judge by the probes.
    fn watch_window(&mut self, state: &mut State) {
        let Some(socket) = state.stream.as_ref().map(SockRef::from) else {
            return;
        };
        let (now, before) = (Instant::now(), self.window);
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

    /// Closes our half after the output's time on the line, since a server may empty its port when
    /// it sees that. Closes the socket after the server's half, since input would otherwise be
    /// answered with a reset, at which the server may drop what it has not sent.
    fn leave(&mut self, state: &mut State) {
        let (now, is_sent) = (Instant::now(), matches!(state.output(), Ok(Output::Sent)));
        let mut is_due = false;
        if let Phase::Leaving { requests, latest } = &mut state.phase {
            if let Some(remote) = &mut state.remote {
                if is_sent {
                    requests.drain(..).for_each(|request| remote.request(request));
                }
                remote.suspend(false);
            }
            is_due = requests.is_empty() && (is_sent || now >= *latest);
            state.flush();
        }
        if is_due && state.unsent().is_empty() {
            (state.phase, self.progress) = (Phase::Left, None);
            if let Some(stream) = &state.stream {
                let _ = SockRef::from(stream).shutdown(Shutdown::Write);
            }
        }
        let in_transit = state.in_transit().unwrap_or(0);
        match self.progress {
            Some((before, limit)) if before == in_transit && now >= limit => state.close(CLOSED),
            Some((before, _)) if before == in_transit => {}
            _ => {
                let patience = if in_transit > 0 { STANDSTILL } else { FAREWELL };
                self.progress = Some((in_transit, now + state.line_time() + patience));
            }
        }
    }
}
