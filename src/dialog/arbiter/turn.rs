//! The stream that a turn is given.

use std::fmt;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

use super::bus::{Bus, Owner, Running, Ticket};
use crate::Error;
use crate::dialog::task::Shared;

/// The bus, for the length of one [turn](super::Arbiter::turn).
///
/// It reads and writes as the port does, and flushing waits until the output has left. Once the
/// turn is over, every call fails and touches nothing: with `TimedOut` after the turn's limit, and
/// with `NotConnected` before. A handle that is kept does not keep the port open.
pub struct Turn {
    pub(super) bus: Arc<Shared<Bus>>,
    pub(super) ticket: Ticket,
    pub(super) deadline: Instant,
}

impl Turn {
    /// Runs `call` under the lock, so that the turn cannot end between the check and the I/O.
    fn poll<T>(
        &self,
        operation: &'static str,
        call: impl FnOnce(&mut Running) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        self.bus.with(|bus, _| {
            let error = match &mut bus.owner {
                _ if Instant::now() >= self.deadline => {
                    Error::new(ErrorKind::TimedOut, "the turn's time is over")
                }
                Owner::Turn(turn) if turn.ticket == self.ticket => return call(turn),
                _ => Error::new(ErrorKind::NotConnected, "the turn is over"),
            };
            Poll::Ready(Err(error.during(operation).into()))
        })
    }
}

impl AsyncRead for Turn {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.poll("read", |turn| {
            turn.reader.register(cx.waker());
            Pin::new(&mut turn.port).poll_read(cx, buf)
        })
    }
}

impl AsyncWrite for Turn {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll("write", |turn| {
            turn.writer.register(cx.waker());
            let count = ready!(Pin::new(&mut turn.port).poll_write(cx, buf))?;
            turn.written = turn.written.saturating_add(count);
            Poll::Ready(Ok(count))
        })
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll("drain", |turn| {
            turn.writer.register(cx.waker());
            Pin::new(&mut turn.port).poll_flush(cx)
        })
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

impl fmt::Debug for Turn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Turn").field(&self.ticket).finish()
    }
}
