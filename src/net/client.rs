//! What the server holds for one client: the bytes on their way in each direction, and what the
//! client has asked to be told. There is no I/O here.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::ErrorKind;
use std::sync::{Mutex, MutexGuard};
use std::task::Poll;
use std::time::Duration;

use bytes::BytesMut;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::stats::SessionStats;
use crate::Error;
use crate::backend::net::telnet::line_state::{BREAK, DATA_READY};
use crate::backend::net::telnet::{Command, Protocol, Role, Telnet, Topic};
use crate::backend::parts::WakerSlot;
use crate::rt::lock;

/// With this much output waiting for the port, the client is asked to pause.
const SUSPEND_AT: usize = 32 * 1024;
const RESUME_AT: usize = 16 * 1024;
/// With this much input waiting for the client, the port is no longer read for its sake.
const ROOM: usize = 8 * 1024;
/// Gathered input is sent once it would fill an Ethernet frame.
const SEGMENT: usize = 1400;

/// One client. Its session's task does its I/O, and other tasks may give it input or stop it.
pub(super) struct Client {
    state: Mutex<ClientState>,
    /// Notified when bytes have moved to the port or to the stream.
    pub(super) moved: Notify,
}

pub(super) struct ClientState {
    pub(super) protocol: Protocol,
    /// Its output is what the stream is given next.
    pub(super) telnet: Telnet,
    /// The client's output, waiting for the port.
    pub(super) backlog: BytesMut,
    /// How many bytes have ever been added to `backlog`.
    pub(super) accepted: u64,
    /// For each unanswered question about the line's state, `accepted` at the time it was asked.
    pub(super) drain_requests: VecDeque<u64>,
    /// The port's input that is not yet in `telnet`. Answers to requests can overtake it.
    input: VecDeque<Piece>,
    /// The memory that `input` takes.
    input_size: usize,
    pub(super) wishes: Wishes,
    is_paused: bool,
    /// Nothing more is sent to the client. What it sent before can still be read.
    pub(super) is_unreachable: bool,
    pub(super) gather: Duration,
    /// Input is being gathered, and is held back until then.
    pub(super) gather_until: Option<Instant>,
    pub(super) idle_timeout: Option<Duration>,
    pub(super) last_data: Instant,
    pub(super) stop: Option<Stop>,
    pub(super) stats: SessionStats,
    /// The session's task.
    pub(super) task: WakerSlot,
}

/// Input, and the line errors that came with its first byte.
struct Piece {
    errors: u32,
    data: Vec<u8>,
}

/// What the client wants to be told.
pub(super) struct Wishes {
    pub(super) com_port: bool,
    pub(super) suspended: bool,
    pub(super) line_mask: u32,
    pub(super) modem_mask: u32,
}

impl Wishes {
    /// Those of a client without the COM port option. The masks are RFC 2217's initial ones.
    pub(super) const NONE: Self =
        Self { com_port: false, suspended: false, line_mask: 0, modem_mask: 0xff };
}

/// An order to end the session although the client has not left.
#[derive(Default)]
pub(super) struct Stop {
    /// When output that is still unsent is given up.
    pub(super) deadline: Option<Instant>,
    /// The session's result, unless its owner stopped it.
    pub(super) reason: Option<Error>,
}

impl Client {
    pub(super) fn new(protocol: Protocol) -> Self {
        let state = ClientState {
            protocol,
            telnet: Telnet::new(Role::Server, protocol),
            backlog: BytesMut::new(),
            accepted: 0,
            drain_requests: VecDeque::new(),
            input: VecDeque::new(),
            input_size: 0,
            wishes: Wishes::NONE,
            is_paused: false,
            is_unreachable: false,
            gather: Duration::ZERO,
            gather_until: None,
            idle_timeout: None,
            last_data: Instant::now(),
            stop: None,
            stats: SessionStats::default(),
            task: WakerSlot::default(),
        };
        Self { state: Mutex::new(state), moved: Notify::new() }
    }

    /// The state, for the session's own task or for a look.
    pub(super) fn state(&self) -> MutexGuard<'_, ClientState> {
        lock(&self.state)
    }

    /// Changes the state from any task, and wakes the session to act on it.
    pub(super) fn update(&self, change: impl FnOnce(&mut ClientState)) {
        let mut state = self.state();
        change(&mut state);
        let task = state.task.take();
        drop(state);
        task.wake();
    }

    /// Waits for something that a request or an [`update`](Self::update) brings about.
    ///
    /// It needs no waker: a session polls all of its parts whenever it runs, the requests first.
    pub(super) async fn until(&self, holds: impl Fn(&ClientState) -> bool) {
        poll_fn(|_| if holds(&self.state()) { Poll::Ready(()) } else { Poll::Pending }).await;
    }

    /// Waits for something that moving bytes may also bring about.
    pub(super) async fn until_moved(&self, holds: impl Fn(&ClientState) -> bool) {
        while !holds(&self.state()) {
            self.unless(&holds, self.moved.notified()).await;
        }
    }

    /// Awaits `future`, but drops it once `holds` is true. That is checked as in
    /// [`until`](Self::until), before each poll of `future`.
    pub(super) async fn unless<T>(
        &self,
        holds: impl Fn(&ClientState) -> bool,
        future: impl Future<Output = T>,
    ) -> Option<T> {
        let mut future = std::pin::pin!(future);
        poll_fn(|cx| {
            let is_over = holds(&self.state());
            if is_over { Poll::Ready(None) } else { future.as_mut().poll(cx).map(Some) }
        })
        .await
    }
}

impl ClientState {
    /// Queues output for the port.
    pub(super) fn accept(&mut self, data: &[u8]) {
        self.backlog.extend_from_slice(data);
        self.accepted += data.len() as u64;
    }

    /// How many of the accepted bytes have been written to the port or thrown away.
    pub(super) fn passed_on(&self) -> u64 {
        self.accepted - self.backlog.len() as u64
    }

    /// Throws the backlog away, and counts it as lost.
    pub(super) fn lose_backlog(&mut self) {
        self.stats.bytes_unsent += self.backlog.len() as u64;
        self.backlog.clear();
    }

    /// Asks the client to pause while the backlog is long, and to go on when it is short again.
    pub(super) fn pace(&mut self) {
        let pause = self.backlog.len() > if self.is_paused { RESUME_AT } else { SUSPEND_AT };
        if pause != self.is_paused && self.wishes.com_port {
            self.is_paused = pause;
            self.send(if pause { Topic::Suspend } else { Topic::Resume }.with(0));
        }
    }

    /// Queues the port's input. `errors` are bits of RFC 2217's line state, for its first byte.
    pub(super) fn give(&mut self, errors: u32, data: &[u8]) {
        if self.is_unreachable {
            return;
        }
        self.last_data = Instant::now();
        if !self.gather.is_zero() {
            self.gather_until = self.last_data.checked_add(self.gather);
        } else if self.input.is_empty() && self.may_encode() {
            return self.encode(errors, data);
        }
        self.input_size += data.len();
        match self.input.back_mut() {
            Some(last) if errors == 0 && (1..ROOM).contains(&last.data.len()) => {
                last.data.extend_from_slice(data);
            }
            _ => {
                self.input_size += size_of::<Piece>();
                self.input.push_back(Piece { errors, data: data.to_vec() });
            }
        }
        if self.input_size >= SEGMENT {
            self.gather_until = None;
        }
    }

    /// Moves waiting input to `telnet`, as far as it has room.
    pub(super) fn release_input(&mut self) {
        while self.gather_until.is_none() && self.may_encode() {
            let Some(Piece { errors, data }) = self.input.pop_front() else { return };
            self.input_size -= data.len() + size_of::<Piece>();
            self.encode(errors, &data);
        }
    }

    fn may_encode(&self) -> bool {
        !self.wishes.suspended && self.telnet.output().len() < ROOM
    }

    /// A break or a damaged byte is sent as a byte, right behind its notice. The notice says so as
    /// a UART's status register does, by having "data ready" set.
    fn encode(&mut self, errors: u32, data: &[u8]) {
        self.stats.bytes_to_client += data.len() as u64;
        if errors == BREAK && self.protocol == Protocol::Telnet {
            self.telnet.send_break();
            return self.telnet.send_data(&data[1..]);
        }
        if errors & self.wishes.line_mask != 0 {
            let ready = if data.is_empty() { 0 } else { DATA_READY };
            self.telnet.send(Topic::LineState.with((errors | ready) & self.wishes.line_mask));
        }
        self.telnet.send_data(data);
    }

    pub(super) fn discard_input(&mut self) {
        (self.input, self.input_size) = (VecDeque::new(), 0);
    }

    /// Queues an answer or a notice.
    pub(super) fn send(&mut self, command: Command) {
        self.release_input();
        self.telnet.send(command);
    }

    /// How many bytes wait for the client.
    pub(super) fn lag(&self) -> usize {
        self.input_size + self.telnet.output().len()
    }

    /// Whether the client is ready for more than the answers to its requests.
    pub(super) fn has_room(&self) -> bool {
        !self.wishes.suspended && self.lag() < ROOM
    }

    /// Sends the client nothing more, and ends its session.
    pub(super) fn drop_as_too_slow(&mut self) {
        self.is_unreachable = true;
        self.discard_input();
        self.stop_because("the client fell too far behind the others, and missed input");
    }

    pub(super) fn stop_because(&mut self, reason: impl Into<String>) {
        let reason = Some(Error::new(ErrorKind::TimedOut, reason));
        self.stop.get_or_insert(Stop { deadline: None, reason });
    }
}
