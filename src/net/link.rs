//! The stream, and the bytes on their way between it and the port.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::sync::{Mutex, MutexGuard};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::SerialPort;
use crate::backend::net::telnet::{Command, Role, Telnet, Topic};
use crate::rt::lock;

/// With this much output waiting for the port, the client is asked to pause.
const SUSPEND_AT: usize = 32 * 1024;
const RESUME_AT: usize = 16 * 1024;
/// With this much, the stream is no longer read. Up to here, a request that follows the output,
/// such as one to purge it, is still found on a stalled line.
const MOST_BACKLOG: usize = 512 * 1024;
/// With this much waiting for the client, the port is no longer read.
const MOST_UNSENT: usize = 8 * 1024;
/// How long a line or a client may stand still while a connection is being wound up.
pub(super) const GRACE: Duration = Duration::from_secs(5);

/// What the parts of one `serve` share. They run in one task, so the lock is never contended.
pub(super) struct Link<'a, S> {
    pub(super) port: &'a SerialPort,
    state: Mutex<State<S>>,
    changed: Notify,
}

pub(super) struct State<S> {
    stream: S,
    pub(super) telnet: Telnet,
    /// The client's output, waiting for the port.
    pub(super) backlog: BytesMut,
    pub(super) wishes: Wishes,
    client_is_paused: bool,
    needs_flush: bool,
    /// Writing has failed. What the client sent before it went can still be read.
    deaf: bool,
}

/// What the client wants to be told.
pub(super) struct Wishes {
    pub(super) com_port: bool,
    pub(super) suspended: bool,
    pub(super) line_mask: u32,
    pub(super) modem_mask: u32,
}

impl<'a, S: AsyncRead + AsyncWrite + Unpin> Link<'a, S> {
    pub(super) fn new(port: &'a SerialPort, stream: S) -> Self {
        let state = State {
            stream,
            telnet: Telnet::new(Role::Server),
            backlog: BytesMut::new(),
            wishes: Wishes { com_port: false, suspended: false, line_mask: 0, modem_mask: 0xff },
            client_is_paused: false,
            needs_flush: false,
            deaf: false,
        };
        Self { port, state: Mutex::new(state), changed: Notify::new() }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State<S>> {
        lock(&self.state)
    }

    pub(super) fn send(&self, command: Command) {
        self.state().telnet.send(command);
    }

    pub(super) fn wish(&self, edit: impl FnOnce(&mut Wishes)) {
        edit(&mut self.state().wishes);
        self.changed.notify_waiters();
    }

    pub(super) async fn until(&self, holds: impl Fn(&State<S>) -> bool) {
        while !holds(&self.state()) {
            self.changed.notified().await;
        }
    }

    /// Drops `read` if the client suspends us first. That happens in this task, and earlier in
    /// the same poll, so it needs no waker.
    pub(super) async fn unless_suspended<T>(&self, read: impl Future<Output = T>) -> Option<T> {
        let mut read = pin!(read);
        poll_fn(|cx| {
            let suspended = self.state().wishes.suspended;
            if suspended { Poll::Ready(None) } else { read.as_mut().poll(cx).map(Some) }
        })
        .await
    }

    /// Reads from the client, once there is room for what it may send.
    pub(super) async fn read(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.until(|state| state.backlog.len() < MOST_BACKLOG).await;
        let mut buf = ReadBuf::new(buf);
        poll_fn(|cx| Pin::new(&mut self.state().stream).poll_read(cx, &mut buf)).await?;
        Ok(buf.filled().len())
    }

    /// Gives the port and the stream what each has room for, and has the task woken for the rest.
    pub(super) fn move_bytes(&self, cx: &mut Context<'_>) {
        let mut state = self.state();
        let waiting = |state: &State<S>| (state.backlog.len(), state.telnet.output().len());
        let before = waiting(&state);
        if let Poll::Ready(Err(_)) = state.poll_feed(cx, self.port) {
            // The reader reports the port's failure, after the input that is left.
            state.backlog.clear();
        }
        state.pace_client();
        if state.deaf || matches!(state.poll_send(cx), Poll::Ready(Err(_))) {
            let unsent = state.telnet.output().len();
            state.telnet.sent(unsent);
            state.deaf = true;
        }
        if waiting(&state) != before {
            self.changed.notify_waiters();
        }
    }

    /// Waits until the client's output has left the port.
    pub(super) async fn drain(&self) -> io::Result<()> {
        self.until(|state| state.backlog.is_empty()).await;
        self.port.drain().await
    }

    /// Drains for as long as the line moves. Returns how many bytes are left if it has stood
    /// still for `patience`.
    pub(super) async fn drain_unless_stalled(
        &self,
        patience: Duration,
    ) -> io::Result<Option<usize>> {
        let left = || io::Result::Ok(self.state().backlog.len() + self.port.output_queued()?);
        loop {
            let before = left()?;
            // An adapter or a pty shows its progress in steps.
            let step = self.port.settings()?.char_time() * before.min(1024) as u32;
            match timeout(patience + step, self.drain()).await {
                Ok(drained) => return drained.map(|()| None),
                Err(_) if left()? >= before => return Ok(Some(before)),
                Err(_) => {}
            }
        }
    }

    /// Sends what is left and ends the stream, if the client takes that within the grace.
    pub(super) async fn close(&self) {
        let closing = poll_fn(|cx| {
            let mut state = self.state();
            ready!(state.poll_send(cx))?;
            Pin::new(&mut state.stream).poll_shutdown(cx)
        });
        let _ = timeout(GRACE, closing).await;
    }
}

impl<S: AsyncWrite + Unpin> State<S> {
    /// Whether the client can be sent more than the answers to its requests.
    pub(super) fn has_room(&self) -> bool {
        !self.wishes.suspended && self.telnet.output().len() < MOST_UNSENT
    }

    fn poll_feed(&mut self, cx: &mut Context<'_>, port: &SerialPort) -> Poll<io::Result<()>> {
        while !self.backlog.is_empty() {
            ready!(port.poll_write_ready(cx))?;
            match port.try_write(&self.backlog) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                written => self.backlog.advance(written?),
            }
        }
        Poll::Ready(Ok(()))
    }

    fn pace_client(&mut self) {
        let pause = self.backlog.len() > if self.client_is_paused { RESUME_AT } else { SUSPEND_AT };
        if pause != self.client_is_paused && self.wishes.com_port {
            self.client_is_paused = pause;
            self.telnet.send(if pause { Topic::Suspend } else { Topic::Resume }.with(0));
        }
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.telnet.output().is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, self.telnet.output()))? {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                count => self.telnet.sent(count),
            }
            self.needs_flush = true;
        }
        if self.needs_flush {
            ready!(Pin::new(&mut self.stream).poll_flush(cx))?;
            self.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }
}
