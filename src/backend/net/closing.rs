//! Ending a connection without losing its output: after a drop, before a reopen, and at exit.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::connection::Connection;
use super::fields::Extent;
use super::state::{CLOSED, ConnectionState, Phase};
use super::telnet::{Protocol, Topic, purge};
use crate::backend::Output;
use crate::backend::parts::STALL_LIMIT;
use crate::rt::{PerProcess, at_exit, lock};

/// How long a server is given to close its half, once it should have sent everything.
const SERVER_CLOSE_WAIT: Duration = Duration::from_secs(1);
/// How long a reopen waits for that. Most servers turn a new connection away until then.
const REOPEN_WAIT: Duration = Duration::from_millis(250);

/// The connections whose task is running, by their address in memory.
static CONNECTIONS: PerProcess<Mutex<BTreeMap<usize, Arc<Connection>>>> = PerProcess::new();

/// Keeps a connection known to a reopen and to the exit hook, until this is dropped.
pub(super) struct Registered(usize);

pub(super) fn register(connection: &Arc<Connection>) -> Registered {
    at_exit(finish_all);
    let key = Arc::as_ptr(connection).addr();
    lock(CONNECTIONS.get()).insert(key, connection.clone());
    Registered(key)
}

impl Drop for Registered {
    fn drop(&mut self) {
        let _dropped_after_unlocking = lock(CONNECTIONS.get()).remove(&self.0);
    }
}

fn connections() -> Vec<Arc<Connection>> {
    lock(CONNECTIONS.get()).values().cloned().collect()
}

/// Blocks until the dropped ports on any of `addresses` have let go, however their URLs were spelt.
pub(super) fn await_earlier_connections(addresses: &[SocketAddr]) {
    for connection in connections() {
        let is_same_server = connection.peer.is_some_and(|peer| addresses.contains(&peer));
        if is_same_server
            && connection.with(|state| state.phase != Phase::Open && !state.was_awaited)
        {
            connection.await_release();
            connection.with(|state| state.was_awaited = state.phase == Phase::Left);
        }
    }
}

/// When a process ends, its system resets each connection that gets input afterwards, and throws
/// the unsent output away. So the exit waits, as the last close of a terminal does.
fn finish_all() {
    let connections = connections();
    for connection in &connections {
        connection.with(|state| state.begin_leaving(false));
    }
    let is_safe = |state: &ConnectionState| {
        state.phase == Phase::Left
            && state.in_transit().is_ok_and(|bytes| bytes == 0)
            && state.outbox.nominal_time(Instant::now()).is_zero()
    };
    for connection in connections {
        // The task ends a connection that has stalled. A supplied stream may need a runtime that
        // no longer runs, so it is not waited for that long.
        while !connection.block_until(SERVER_CLOSE_WAIT, is_safe) && connection.peer.is_some() {}
    }
}

impl Connection {
    /// Blocks until a dropped port's half is closed, or is overdue, and briefly for the server's.
    pub(super) fn await_release(&self) {
        self.block_until(self.answer_limit, |state| state.phase != Phase::Dropped);
        let longest = self.with(|state| match state.phase {
            Phase::Leaving { latest, .. } => latest.saturating_duration_since(Instant::now()),
            _ => Duration::ZERO,
        });
        self.block_until(longest, |state| state.phase == Phase::Left);
        self.block_until(REOPEN_WAIT, |_| false);
    }
}

impl ConnectionState {
    /// Hands the connection to its task to finish, unless that has been done.
    pub(super) fn begin_leaving(&mut self, discard: bool) {
        if !matches!(self.phase, Phase::Open | Phase::Dropped) {
            return;
        }
        let now = Instant::now();
        let _ = self.count_output(now);
        if discard
            && !self.outbox.tracker.queue_is_empty()
            && self.in_transit().is_ok_and(|it| it > 0)
        {
            // Only a reset makes the socket drop what it holds.
            if let Some(socket) = self.transport.as_ref().and_then(|transport| transport.socket()) {
                let _ = socket.set_linger(Some(Duration::ZERO));
            }
            self.close("the output was discarded");
        }
        if discard {
            self.outbox.discarded(self.outbox.tracker.written(), now);
        }
        let (mut requests, mut latest) = (Vec::new(), now);
        if self.protocol == Protocol::Rfc2217 {
            if discard {
                self.remote.request(Topic::Purge.with(purge::OUTPUT));
            }
            if self.remote.breaking {
                self.remote.request(Topic::Break.switch(false));
            }
            if let Some(first) = &self.to_restore {
                requests = first.requests_from(&self.in_force, Extent::Changes);
            }
            if self.in_force.settings.hang_up_on_close == Some(true) {
                requests.extend([Topic::Dtr.switch(false), Topic::Rts.switch(false)]);
            }
            latest += (self.line_time() + SERVER_CLOSE_WAIT).min(STALL_LIMIT);
        }
        (self.phase, self.wakes_task) = (Phase::Leaving { requests, latest }, true);
    }
}

/// The connection task's part in closing.
#[derive(Default)]
pub(super) struct Departure {
    /// The bytes in transit at the last look, and when that number last changed.
    progress: Option<(usize, Instant)>,
}

impl Departure {
    /// Closes our half after the output's time on the line, since a server may empty its port when
    /// it sees that. Closes the socket after the server's half, since input would otherwise be
    /// answered with a reset, at which the server may drop what it has not sent.
    pub(super) fn step(&mut self, state: &mut ConnectionState, now: Instant) {
        if self.close_our_half(state, now) {
            (state.phase, self.progress) = (Phase::Left, None);
        }
        let in_transit = state.in_transit().unwrap_or(0);
        let progress = self.progress.filter(|&(before, _)| before == in_transit);
        let (_, since) = *self.progress.insert(progress.unwrap_or((in_transit, now)));
        let is_overdue = if in_transit > 0 || state.phase != Phase::Left {
            now >= since + state.line_time() + STALL_LIMIT
        } else {
            // A server that still passes input on may be working through a backlog of our output.
            let is_at_work = now < state.last_heard + SERVER_CLOSE_WAIT
                && !state.outbox.nominal_time(now).is_zero()
                && now < since + STALL_LIMIT;
            now >= since + state.line_time() + SERVER_CLOSE_WAIT && !is_at_work
        };
        if is_overdue {
            state.close(CLOSED);
        }
    }

    /// Returns whether it has just done so.
    fn close_our_half(&self, state: &mut ConnectionState, now: Instant) -> bool {
        let is_sent = match state.is_told_of_output() {
            true => state.outbox.undrained() == 0,
            false => state.outbox.estimate(0, now) == Output::Sent,
        };
        let Phase::Leaving { requests, latest } = &mut state.phase else { return false };
        if is_sent {
            requests.drain(..).for_each(|request| state.remote.request(request));
        }
        let is_due = requests.is_empty() && (is_sent || now >= *latest);
        state.flush();
        let can_close = is_due && state.remote.telnet.output().is_empty();
        let closed = state.transport.as_mut().filter(|_| can_close).map(|it| it.shut_down());
        closed.is_some_and(|it| !it.is_err_and(|error| error.kind() == ErrorKind::WouldBlock))
    }
}
