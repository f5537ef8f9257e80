//! One connection: what the port, the worker and the pump share, and how each is woken.

use std::io::{self, ErrorKind, IoSlice};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::task::Waker;
use std::time::{Duration, Instant};

use socket2::SockRef;
use tokio::net::TcpStream;
use tracing::instrument::WithSubscriber;

use super::inbox::Inbox;
use super::remote::Remote;
use super::telnet::Command;
use super::url::Protocol;
use super::{sys, task};
use crate::Settings;
use crate::backend::{Common, LineTime, Options, Output, Stop, Wait, hung_up};
use crate::rt::Background;
use crate::rt::lock;

/// With this much unread, an RFC 2217 server is asked to pause, until half of it has been read.
const SUSPEND_AT: usize = 32 * 1024;
/// With this much, the socket is no longer read, and TCP holds the server back.
const MOST_UNREAD: usize = 64 * 1024;
/// The same while an answer is awaited, which may be behind all that two kernels can hold.
pub(super) const MOST_UNREAD_BEFORE_ANSWER: usize = 8 * 1024 * 1024;
/// The most of one write that is escaped at once, and so the most that waits outside the socket.
const PIECE: usize = 8 * 1024;
/// The most that a server is taken to hold of what it has acknowledged.
const SERVER_BUFFER: usize = 1024 * 1024;

pub(super) struct Connection {
    pub(super) common: Common,
    pub(super) protocol: Protocol,
    /// How long a peer may be silent before it counts as gone.
    pub(super) timeout: Duration,
    state: Mutex<State>,
    /// Tells a control on the worker that the pump has been at work.
    news: Condvar,
}

pub(super) struct State {
    /// `None` once the connection has ended.
    pub(super) stream: Option<TcpStream>,
    /// Why it has.
    pub(super) end: String,
    /// The socket has failed or been closed, and what it still holds is to be read now.
    pub(super) ending: bool,
    /// `None` on raw TCP.
    pub(super) remote: Option<Remote>,
    pub(super) settings: Settings,
    /// `hang_up` has lowered the lines.
    pub(super) on_hook: bool,
    /// What `restore_on_close` puts back.
    pub(super) first_settings: Option<Settings>,
    pub(super) inbox: Inbox,
    pub(super) awaiting: Awaiting,
    /// `flow` has suspended the output.
    pub(super) held: bool,
    pub(super) line: LineTime,
    pub(super) unconfirmed: usize,
    pub(super) phase: Phase,
    /// The last write found the socket full.
    pub(super) full: bool,
    /// One for each [`Wait`].
    pub(super) waiters: [Option<Waker>; 4],
    pub(super) pump: Option<Waker>,
}

/// What a control is waiting for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Awaiting {
    pub(super) answer: bool,
    /// The answer is overdue, perhaps because we have asked the server to pause.
    pub(super) overdue: bool,
    /// It is for a purge of the input, so what comes before it is to be dropped.
    pub(super) purge: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Open,
    /// The port is gone. Controls that are still queued wait for no answer.
    Dropped,
    /// The output is being finished.
    Leaving {
        /// What follows the output.
        requests: Vec<Command>,
        /// When our half is closed even if the output does not seem to have left the server.
        latest: Instant,
    },
    /// Our half is closed, and the server is to close its own.
    Left,
}

impl Connection {
    pub(super) fn start(
        path: &Path,
        protocol: Protocol,
        stream: std::net::TcpStream,
        options: &Options,
    ) -> io::Result<Arc<Self>> {
        let background = Background::get()?;
        let stream = {
            let _inside = background.runtime.enter();
            TcpStream::from_std(stream)?
        };
        let settings = Settings { hang_up_on_close: Some(false), ..Settings::default() };
        let state = State {
            stream: Some(stream),
            end: String::new(),
            ending: false,
            remote: (protocol == Protocol::Rfc2217).then(Remote::new),
            line: LineTime::new(SERVER_BUFFER, &settings),
            settings,
            on_hook: false,
            first_settings: None,
            inbox: Inbox::default(),
            awaiting: Awaiting::default(),
            held: false,
            unconfirmed: 0,
            phase: Phase::Open,
            full: false,
            waiters: Default::default(),
            pump: None,
        };
        let connection = Arc::new(Self {
            common: Common::new(path, options),
            protocol,
            timeout: options.network_timeout,
            state: Mutex::new(state),
            news: Condvar::new(),
        });
        background
            .runtime
            .spawn(task::run(connection.clone(), background.clone()).with_current_subscriber());
        Ok(connection)
    }

    /// Runs `act`, and then wakes those of the port's waiters whom it has satisfied.
    pub(super) fn with<T>(&self, act: impl FnOnce(&mut State) -> T) -> T {
        let mut state = lock(&self.state);
        let result = act(&mut state);
        if state.stream.is_none() && state.phase == Phase::Open {
            self.common.set_gone();
        }
        let due = [Wait::Read, Wait::Write, Wait::HangUp]
            .map(|wait| state.is_over(wait).then(|| state.waiters[wait as usize].take())?);
        drop(state);
        due.into_iter().flatten().for_each(Waker::wake);
        result
    }

    /// As [`with`](Self::with), for what the pump or a waiting control must know of.
    pub(super) fn change<T>(&self, act: impl FnOnce(&mut State) -> T) -> T {
        let result = self.with(|state| {
            state.wake_pump();
            act(state)
        });
        self.tell_controls();
        result
    }

    pub(super) fn tell_controls(&self) {
        self.news.notify_all();
    }

    /// Blocks until `holds`, the connection's end or `limit`, whichever is first.
    pub(super) fn block_until(&self, limit: Duration, holds: impl Fn(&State) -> bool) {
        let waiting = |state: &mut State| state.stream.is_some() && !holds(state);
        let waited = self.news.wait_timeout_while(lock(&self.state), limit, waiting);
        drop(waited.unwrap_or_else(PoisonError::into_inner));
    }
}

impl State {
    pub(super) fn wake_pump(&mut self) {
        if let Some(pump) = self.pump.take() {
            pump.wake();
        }
    }

    pub(super) fn is_over(&self, wait: Wait) -> bool {
        self.stream.is_none()
            || match wait {
                Wait::Read => self.inbox.len() > 0,
                Wait::Write => !self.is_paused() && self.has_room(),
                Wait::Output => true,
                Wait::HangUp => false,
            }
    }

    pub(super) fn is_paused(&self) -> bool {
        self.held || self.remote.as_ref().is_some_and(|remote| remote.suspends_us)
    }

    fn has_room(&self) -> bool {
        !self.full && !self.ending && self.unsent().is_empty()
    }

    /// What the socket has not taken yet.
    pub(super) fn unsent(&self) -> &[u8] {
        self.remote.as_ref().map_or(&[], |remote| remote.telnet.output())
    }

    /// Whether the socket should be read.
    pub(super) fn wants_input(&self) -> bool {
        let urgent = self.awaiting.answer || self.ending;
        self.inbox.size() < if urgent { MOST_UNREAD_BEFORE_ANSWER } else { MOST_UNREAD }
    }

    /// Whether the server should be pausing, if that is not what it was last asked.
    pub(super) fn change_of_pace(&self) -> Option<bool> {
        let remote = self.remote.as_ref().filter(|remote| remote.agreed == Some(true))?;
        let limit = if remote.is_suspended() { SUSPEND_AT / 2 } else { SUSPEND_AT };
        let pause = self.inbox.size() > limit && !self.awaiting.overdue;
        (pause != remote.is_suspended() && self.phase != Phase::Left).then_some(pause)
    }

    /// Sends some of `bufs`, even if the output is paused.
    pub(super) fn write(&mut self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        let has_room = self.has_room();
        let stream = self.stream.as_ref().ok_or_else(hung_up)?;
        let written = match &mut self.remote {
            _ if !has_room => return Err(Stop::Empty),
            None => stream.try_write_vectored(bufs),
            Some(remote) => {
                let mut room = PIECE;
                for buf in bufs {
                    let piece = &buf[..buf.len().min(room)];
                    remote.telnet.send_data(piece);
                    room -= piece.len();
                }
                let sent = &mut remote.counters.sent;
                *sent = sent.wrapping_add((PIECE - room) as u32);
                self.flush();
                Ok(PIECE - room)
            }
        };
        let count = written.map_err(|error| self.write_failed(&error));
        if !self.has_room() {
            self.wake_pump();
        }
        let count = count.map_err(|()| Stop::Empty)?;
        self.line.wrote(count, Instant::now());
        self.unconfirmed = self.unconfirmed.saturating_add(count);
        Ok(count)
    }

    /// Gives the socket as much of [`unsent`](Self::unsent) as it takes.
    pub(super) fn flush(&mut self) {
        while let (Some(stream), Some(remote)) = (&self.stream, &mut self.remote) {
            if remote.telnet.output().is_empty() {
                return;
            }
            match stream.try_write(remote.telnet.output()) {
                Ok(count) => remote.telnet.sent(count),
                Err(error) => return self.write_failed(&error),
            }
        }
    }

    /// A failure is not a hang-up until the pump has read what came before it.
    fn write_failed(&mut self, error: &io::Error) {
        if error.kind() == ErrorKind::WouldBlock {
            self.full = true;
        } else if !std::mem::replace(&mut self.ending, true) {
            self.end = describe(error);
        }
    }

    /// Ends the connection. The first reason stands.
    pub(super) fn close(&mut self, reason: impl Into<String>) {
        if self.stream.take().is_some() && self.end.is_empty() {
            self.end = reason.into();
        }
    }

    /// The bytes that the server is not known to have.
    pub(super) fn in_transit(&self) -> io::Result<usize> {
        let stream = self.stream.as_ref().ok_or_else(hung_up)?;
        Ok(self.unsent().len() + sys::unacknowledged(&SockRef::from(stream))?)
    }

    /// The time that the line still needs, if the server has everything.
    pub(super) fn line_time(&self) -> Duration {
        { self.line }.left(Instant::now())
    }

    pub(super) fn forget_output(&mut self) {
        (self.line, self.unconfirmed) = (LineTime::new(SERVER_BUFFER, &self.settings), 0);
    }

    pub(super) fn output(&mut self) -> io::Result<Output> {
        let (now, in_transit) = (Instant::now(), self.in_transit()?);
        // A server that has asked for a pause is holding more than it can send.
        let backed_up = self.remote.as_ref().is_some_and(|remote| remote.suspends_us);
        if self.unconfirmed > 0 && (in_transit > 0 || backed_up) {
            self.line.still_queued(now);
            return Ok(Output::Queued(in_transit.clamp(1, self.unconfirmed)));
        }
        let left = self.line.left(now);
        if self.remote.is_some() && !left.is_zero() {
            return Ok(Output::Left(left));
        }
        self.unconfirmed = 0;
        Ok(Output::Sent)
    }
}

/// Why a socket's failure has ended the connection.
pub(super) fn describe(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::TimedOut => task::VANISHED.to_owned(),
        ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
            "the server reset the connection".to_owned()
        }
        _ => format!("the connection failed: {error}"),
    }
}
