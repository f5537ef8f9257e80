//! What carries a connection: a TCP socket of our own, or a stream that the caller has supplied.

use std::future::poll_fn;
use std::io::{self, ErrorKind, Read};
use std::net::Shutdown;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker, ready};

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::task::coop::unconstrained;

use super::sys;

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send {}

impl<S: AsyncRead + AsyncWrite + Send> Stream for S {}

/// No call blocks. One that fails with `WouldBlock` has arranged for `task` to be woken.
pub(super) struct Transport {
    kind: Kind,
    /// The connection task, even when another thread makes the call.
    task: Waker,
    /// The stream may be holding bytes that it has been given, as TLS does.
    needs_flush: bool,
}

enum Kind {
    Tcp(TcpStream),
    Supplied(Pin<Box<dyn Stream>>),
}

impl Transport {
    pub(super) fn tcp(stream: TcpStream) -> Self {
        Self::new(Kind::Tcp(stream))
    }

    pub(super) fn supplied(stream: Pin<Box<dyn Stream>>) -> Self {
        Self::new(Kind::Supplied(stream))
    }

    fn new(kind: Kind) -> Self {
        Self { kind, task: Waker::noop().clone(), needs_flush: false }
    }

    pub(super) fn set_task(&mut self, task: &Waker) {
        self.task.clone_from(task);
    }

    pub(super) fn socket(&self) -> Option<SockRef<'_>> {
        match &self.kind {
            Kind::Tcp(stream) => Some(stream.into()),
            Kind::Supplied(_) => None,
        }
    }

    pub(super) fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let mut buf = ReadBuf::new(buf);
        poll(&self.task, |cx| match &mut self.kind {
            // Not `poll_read`, which takes a short read for an empty socket. Telnet's Synch is
            // urgent data, and a read stops short at that.
            Kind::Tcp(stream) => loop {
                ready!(stream.poll_read_ready(cx))?;
                match stream.try_read(buf.initialize_unfilled()) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                    read => break Poll::Ready(read),
                }
            },
            Kind::Supplied(stream) => {
                stream.as_mut().poll_read(cx, &mut buf).map_ok(|()| buf.filled().len())
            }
        })
    }

    /// Like [`read`](Self::read), but it finds bytes that the reactor has not announced yet.
    pub(super) fn read_now(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        match self.socket() {
            Some(socket) => (&*socket).read(buf),
            None => self.read(buf),
        }
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.needs_flush = matches!(self.kind, Kind::Supplied(_));
        match poll(&self.task, |cx| self.kind.stream().poll_write(cx, bytes))? {
            0 => Err(ErrorKind::WriteZero.into()),
            count => Ok(count),
        }
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        if self.needs_flush {
            poll(&self.task, |cx| self.kind.stream().poll_flush(cx))?;
            self.needs_flush = false;
        }
        Ok(())
    }

    /// Closes our half.
    pub(super) fn shut_down(&mut self) -> io::Result<()> {
        match self.socket() {
            Some(socket) => socket.shutdown(Shutdown::Write),
            None => poll(&self.task, |cx| self.kind.stream().poll_shutdown(cx)),
        }
    }

    /// How many of the bytes written the server is not known to have. `None` if a supplied stream
    /// may hold any number. Once it is flushed, nothing more can be learnt.
    pub(super) fn unacknowledged(&self) -> io::Result<Option<usize>> {
        match self.socket() {
            Some(socket) => sys::unacknowledged(&socket).map(Some),
            None => Ok((!self.needs_flush).then_some(0)),
        }
    }

    /// Whether the server has closed its half, although its last bytes may be unread.
    pub(super) fn is_closed_by_peer(&self) -> bool {
        let Kind::Tcp(stream) = &self.kind else { return false };
        let ready =
            pin!(stream.ready(Interest::READABLE)).poll(&mut Context::from_waker(Waker::noop()));
        matches!(ready, Poll::Ready(Ok(ready)) if ready.is_read_closed())
    }
}

impl Kind {
    fn stream(&mut self) -> Pin<&mut dyn Stream> {
        match self {
            Self::Tcp(stream) => Pin::<&mut TcpStream>::new(stream),
            Self::Supplied(stream) => stream.as_mut(),
        }
    }
}

/// Polls once. tokio's budget is set aside, since a read would mistake its `Pending` for silence.
fn poll<T>(
    task: &Waker,
    call: impl FnMut(&mut Context<'_>) -> Poll<io::Result<T>>,
) -> io::Result<T> {
    match pin!(unconstrained(poll_fn(call))).poll(&mut Context::from_waker(task)) {
        Poll::Ready(result) => result,
        Poll::Pending => Err(ErrorKind::WouldBlock.into()),
    }
}
