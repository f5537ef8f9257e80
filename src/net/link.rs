//! A session's I/O: between the client's stream, its queues and the port.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Buf;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, timeout, timeout_at};

use super::client::{Client, ClientState};
use super::hub::Hub;
use crate::backend::net::telnet::Command;
use crate::rt::lock;
use crate::{Error, SerialPort};

/// With this much output waiting for the port, the stream is no longer read. Up to here, a request
/// that follows the output, such as one to purge it, is still found on a stalled line.
const MOST_BACKLOG: usize = 512 * 1024;
/// The most that is offered to the port in one write.
const WRITE_SIZE: usize = 4096;
/// How long a line or a client may stand still while a session is ending.
pub(super) const GRACE: Duration = Duration::from_secs(5);

/// What the parts of one session share. They run in one task, so the lock is never contended.
pub(super) struct Link<'a, S> {
    pub(super) hub: &'a Hub,
    pub(super) port: &'a SerialPort,
    pub(super) client: &'a Client,
    stream: Mutex<Stream<S>>,
}

struct Stream<S> {
    inner: S,
    needs_flush: bool,
}

/// How much more is read from a client after its session was stopped, for the sake of the bytes
/// that were already on their way.
pub(super) struct Allowance {
    waiting: Duration,
    bytes: usize,
}

impl Allowance {
    /// The bytes are about what two systems' socket buffers hold.
    pub(super) const FULL: Self = Self { waiting: Duration::from_millis(50), bytes: 8 << 20 };
}

impl<'a, S: AsyncRead + AsyncWrite + Unpin> Link<'a, S> {
    pub(super) fn new(hub: &'a Hub, client: &'a Client, stream: S) -> Self {
        let stream = Mutex::new(Stream { inner: stream, needs_flush: false });
        Self { hub, port: &hub.port, client, stream }
    }

    pub(super) fn send(&self, command: Command) {
        self.client.state().send(command);
    }

    /// An error of the session, as opposed to one of the port.
    pub(super) fn failure(&self, error: Error) -> io::Error {
        error.during("serve a client").at(self.port.path()).into()
    }

    /// Reads from the client, once there is room for what it may send. Returns 0 at the end of the
    /// stream, or when the session has been stopped and has used up its `allowance`.
    pub(super) async fn read(
        &self,
        buf: &mut [u8],
        allowance: &mut Allowance,
    ) -> io::Result<usize> {
        let read = async {
            self.client.until_moved(|state| state.backlog.len() < MOST_BACKLOG).await;
            self.read_stream(buf).await
        };
        match self.client.unless(|state| state.stop.is_some(), read).await {
            Some(read) => read,
            None => Box::pin(self.read_after_stop(buf, allowance)).await,
        }
    }

    async fn read_after_stop(
        &self,
        buf: &mut [u8],
        allowance: &mut Allowance,
    ) -> io::Result<usize> {
        if allowance.bytes == 0 {
            return Ok(0);
        }
        let started = Instant::now();
        // Unconstrained, since a read that only yields to other tasks would look like silence.
        let read = timeout(allowance.waiting, unconstrained(self.read_stream(buf))).await;
        let count = read.unwrap_or(Ok(0))?;
        allowance.waiting = allowance.waiting.saturating_sub(started.elapsed());
        allowance.bytes = allowance.bytes.saturating_sub(count);
        Ok(count)
    }

    async fn read_stream(&self, buf: &mut [u8]) -> io::Result<usize> {
        let mut buf = ReadBuf::new(buf);
        poll_fn(|cx| Pin::new(&mut lock(&self.stream).inner).poll_read(cx, &mut buf)).await?;
        Ok(buf.filled().len())
    }

    /// Writes the client's output to the port. It never returns.
    pub(super) async fn feed_port(&self) -> io::Result<()> {
        let mut piece = Vec::new();
        loop {
            self.client.until(|state| !state.backlog.is_empty()).await;
            let start = {
                let state = self.client.state();
                piece.clear();
                piece.extend_from_slice(&state.backlog[..state.backlog.len().min(WRITE_SIZE)]);
                state.passed_on()
            };
            let is_purged = |state: &ClientState| state.passed_on() != start;
            let written = self.client.unless(is_purged, self.port.write(&piece)).await;
            let mut state = self.client.state();
            match written {
                None => {}
                Some(Ok(count)) => {
                    state.backlog.advance(count);
                    state.stats.bytes_to_port += count as u64;
                    state.last_data = Instant::now();
                }
                // The reader reports the port's failure, after the input that is left.
                Some(Err(_)) => state.lose_backlog(),
            }
            drop(state);
            self.client.moved.notify_waiters();
        }
    }

    /// Gives the stream what it has room for, and has the task woken for the rest.
    pub(super) fn feed_stream(&self, cx: &mut Context<'_>) {
        let mut state = self.client.state();
        state.pace();
        let before = (state.lag(), state.is_unreachable);
        if state.is_unreachable || matches!(self.poll_send(cx, &mut state), Poll::Ready(Err(_))) {
            let unsent = state.telnet.output().len();
            state.telnet.sent(unsent);
            state.discard_input();
            state.is_unreachable = true;
        }
        let has_moved = (state.lag(), state.is_unreachable) != before;
        drop(state);
        if has_moved {
            self.client.moved.notify_waiters();
            self.hub.changed.notify_waiters();
        }
    }

    fn poll_send(&self, cx: &mut Context<'_>, state: &mut ClientState) -> Poll<io::Result<()>> {
        let stream = &mut *lock(&self.stream);
        state.release_input();
        while !state.telnet.output().is_empty() {
            match ready!(Pin::new(&mut stream.inner).poll_write(cx, state.telnet.output()))? {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                count => state.telnet.sent(count),
            }
            stream.needs_flush = true;
            state.release_input();
        }
        if stream.needs_flush {
            ready!(Pin::new(&mut stream.inner).poll_flush(cx))?;
            stream.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }

    /// Waits until the client's output has left the port.
    pub(super) async fn drain(&self) -> io::Result<()> {
        self.client.until_moved(|state| state.backlog.is_empty()).await;
        self.port.drain().await
    }

    /// Drains for as long as the line moves. Returns `false` if it has stood still for `limit`.
    pub(super) async fn drain_unless_stalled(&self, limit: Duration) -> io::Result<bool> {
        let backlog = || self.client.state().backlog.len();
        let left = || io::Result::Ok(backlog() + self.port.output_queued()?);
        loop {
            let before = left()?;
            // An adapter or a pty shows its progress in steps.
            let step = self.port.last_settings()?.char_time() * before.min(1024) as u32;
            match timeout(limit + step, self.drain()).await {
                Ok(drained) => return drained.map(|()| true),
                Err(_) if left()? >= before => return Ok(false),
                Err(_) => {}
            }
        }
    }

    /// Sends what is left and ends the stream, if the client takes that in time.
    pub(super) async fn close(&self) {
        let deadline = {
            let mut state = self.client.state();
            (state.wishes.suspended, state.gather_until) = (false, None);
            let latest = Instant::now() + GRACE;
            let stop = state.stop.as_ref().and_then(|stop| stop.deadline);
            stop.map_or(latest, |deadline| deadline.min(latest))
        };
        let closing = poll_fn(|cx| {
            ready!(self.poll_send(cx, &mut self.client.state()))?;
            Pin::new(&mut lock(&self.stream).inner).poll_shutdown(cx)
        });
        let _ = timeout_at(deadline, closing).await;
    }
}
