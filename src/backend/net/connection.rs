//! One connection: the lock around its state, and the waking of those who wait for it.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::state::{ConnectionState, Phase};
use super::telnet::Protocol;
use super::transport::Transport;
use super::url::Query;
use crate::backend::parts::Wakeups;
use crate::backend::{Common, Options, Wait};
use crate::rt::{Worker, lock};

/// How long an answer may take, unless the network timeout is very short or very long.
const ANSWER_LIMIT: Duration = Duration::from_secs(3);

pub(super) struct Connection {
    pub(super) common: Common,
    pub(super) protocol: Protocol,
    /// The server's address. `None` for a stream that the caller has supplied.
    pub(super) peer: Option<SocketAddr>,
    /// How long a peer may be silent before it counts as gone.
    pub(super) timeout: Duration,
    pub(super) answer_limit: Duration,
    pub(super) ignores_control_answers: bool,
    /// Not shared, so that a connection that is closing holds up no other to the same server.
    pub(super) worker: Worker,
    state: Mutex<ConnectionState>,
    /// Wakes the threads in [`block_until`](Self::block_until).
    changed: Condvar,
}

impl Connection {
    pub(super) fn new(
        path: &Path,
        protocol: Protocol,
        transport: Transport,
        query: Query,
        options: &Options,
    ) -> Self {
        let timeout = options.network_timeout;
        Self {
            common: Common::new(path, options),
            protocol,
            peer: transport.socket().and_then(|socket| socket.peer_addr().ok()?.as_socket()),
            timeout,
            answer_limit: query.answer_limit.unwrap_or(ANSWER_LIMIT.clamp(timeout / 10, timeout)),
            ignores_control_answers: query.ignore_control_answers,
            worker: Worker::default(),
            state: Mutex::new(ConnectionState::new(protocol, transport)),
            changed: Condvar::new(),
        }
    }

    /// Runs `act`, and then wakes whoever it may have satisfied.
    pub(super) fn with<T>(&self, act: impl FnOnce(&mut ConnectionState) -> T) -> T {
        let mut state = lock(&self.state);
        let result = act(&mut state);
        if !state.is_connected() && state.phase == Phase::Open {
            self.common.set_gone();
        }
        let is_over = Wait::ALL.map(|wait| state.is_over(wait));
        let waiters = state.waiters.take_if(|wait| is_over[wait as usize]);
        let wakes_task = std::mem::take(&mut state.wakes_task);
        let task = if wakes_task { state.task.take() } else { Wakeups::default() };
        let wakes_threads = state.blocked_threads > 0;
        drop(state);
        waiters.wake();
        task.wake();
        if wakes_threads {
            self.changed.notify_all();
        }
        result
    }

    /// Blocks until `holds`, the connection's end or `limit`, whichever is first. Returns `false`
    /// if it was `limit`.
    pub(super) fn block_until(
        &self,
        limit: Duration,
        holds: impl Fn(&ConnectionState) -> bool,
    ) -> bool {
        let mut state = lock(&self.state);
        state.blocked_threads += 1;
        let waiting = |state: &mut ConnectionState| state.is_connected() && !holds(state);
        let waited = self.changed.wait_timeout_while(state, limit, waiting);
        let (mut state, wait) = waited.unwrap_or_else(PoisonError::into_inner);
        state.blocked_threads -= 1;
        !wait.timed_out()
    }
}
