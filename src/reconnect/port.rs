//! The caller's side of a reconnecting port.

use std::fmt;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::error::copy;
use super::link::{Link, Side};
use super::reconnector::Reconnector;
use super::task::Task;
use crate::{Error, SerialPort};

/// A port that opens itself again after a hang-up, from [`Reconnector::start`].
///
/// It implements [`AsyncRead`] and [`AsyncWrite`]; [`tokio::io::split`] shares it between two
/// tasks. While the device is away, reads and writes wait. They are as cancel safe as those of a
/// [`SerialPort`], and dropping one does not disturb the reopening.
///
/// # Gaps
///
/// After a hang-up, one read fails with `BrokenPipe`, between the last byte from before and the
/// first from after. Throw away any half frame then, and with it any `FramedRead`; `codec::Frames`
/// does that for you, and goes on. One write or flush fails in the same way, having written
/// nothing: what was written before may not have arrived. Nothing is buffered or sent again, so
/// what to repeat is your decision.
///
/// **A request-and-reply client must not outlive a gap.** `Framed`, and so tokio-modbus, keeps a
/// request whose write failed and sends it ahead of the next one. The new device then runs an old
/// command, and from there on each reply is taken for that of the request after it. Give such a
/// client a port from [`Reconnector::connect`] instead.
///
/// # Giving up
///
/// Once the reconnector [gives up](Reconnector#giving-up), every call fails with its error. Until
/// then, [`last_error`](Self::last_error) says why it waits.
///
/// # Examples
///
/// Reading through an unplug, without joining half a message to the next:
///
/// ```no_run
/// use std::io::ErrorKind;
/// use stopbit::SerialPort;
/// use stopbit::reconnect::Reconnector;
/// use tokio::io::AsyncReadExt;
///
/// # async fn read() -> std::io::Result<()> {
/// let mut port = Reconnector::new("/dev/ttyUSB0", &SerialPort::builder())
///     .on_open(|port| async move { port.write_all(b"START\r").await.map(|()| port) })
///     .start()?;
///
/// let mut message = Vec::new();
/// while !message.ends_with(b"\n") {
///     match port.read_buf(&mut message).await {
///         Err(gap) if gap.kind() == ErrorKind::BrokenPipe => message.clear(),
///         result => _ = result?,
///     }
/// }
/// # Ok(())
/// # }
/// ```
pub struct ReconnectingPort {
    link: Arc<Link>,
    task: JoinHandle<()>,
    /// Something has been written since the last flush or reported gap.
    unflushed: bool,
}

impl Reconnector {
    /// Spawns a task that keeps the port open, and returns without waiting for the device.
    ///
    /// Requires a runtime built with `enable_all()`.
    ///
    /// # Errors
    ///
    /// If there is no runtime, or the port was named by a string that cannot be parsed.
    pub fn start(self) -> io::Result<ReconnectingPort> {
        let link = Arc::new(Link::new(self.selector()?));
        let runtime = Handle::try_current().map_err(|error| {
            Error::from_io(io::Error::other(error)).during("start reconnecting")
        })?;
        let task = runtime.spawn(Task(link.clone()).run(self));
        Ok(ReconnectingPort { link, task, unflushed: false })
    }
}

impl ReconnectingPort {
    /// Waits until the port is open, and returns it, for the controls.
    ///
    /// Do not keep it: while you hold a port that has hung up, its descriptor stays open. What you
    /// change on it lasts until the next hang-up.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    pub async fn connected(&self) -> io::Result<Arc<SerialPort>> {
        loop {
            let changed = self.link.changed.notified();
            {
                let state = self.link.state();
                state.check_not_given_up()?;
                let dead = |error: io::Error| error.kind() == ErrorKind::BrokenPipe;
                let session = state.session.as_ref();
                if let Some(session) =
                    session.filter(|it| !it.port.output_queued().is_err_and(dead))
                {
                    return Ok(session.port.clone());
                }
            }
            changed.await;
        }
    }

    /// Returns why the port is not open, or `None` if it is or has not been tried yet.
    pub fn last_error(&self) -> Option<io::Error> {
        self.link.state().error.as_ref().map(copy)
    }

    /// Returns how many times the port has been opened, not counting the first.
    pub fn reopens(&self) -> u64 {
        self.link.state().reopens
    }

    /// Stops reconnecting, and [closes](SerialPort::close) the port if it is open.
    ///
    /// If a port from [`connected`](Self::connected) is still held, that closes when it is dropped.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future is the same as dropping the port.
    ///
    /// # Errors
    ///
    /// Those of [`SerialPort::close`], and `BrokenPipe` if output met a gap not yet reported.
    pub async fn close(mut self) -> io::Result<()> {
        let port = self.stop();
        let _ = (&mut self.task).await;
        if let Some(port) = port.and_then(Arc::into_inner) {
            port.close().await?;
        }
        let gap = self.link.state().gap[Side::Write as usize].filter(|_| self.unflushed);
        gap.map_or(Ok(()), |cause| Err(self.link.gap(cause)))
    }

    fn stop(&self) -> Option<Arc<SerialPort>> {
        self.task.abort();
        self.link.update(|state| {
            state.given_up = true;
            state.session.take().map(|session| session.port)
        })
    }
}

impl Drop for ReconnectingPort {
    fn drop(&mut self) {
        self.stop();
    }
}

impl fmt::Debug for ReconnectingPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReconnectingPort").field(&self.link.selector).finish()
    }
}

fn when_ready<T>(
    mut poll_ready: impl FnMut() -> Poll<io::Result<()>>,
    mut attempt: impl FnMut() -> io::Result<T>,
) -> Poll<io::Result<T>> {
    loop {
        ready!(poll_ready())?;
        match attempt() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            result => return Poll::Ready(result),
        }
    }
}

impl AsyncRead for ReconnectingPort {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if buf.remaining() == 0 {
            return Poll::Ready(Ok(()));
        }
        let mut state = self.link.state();
        state.has_been_read = true;
        if let Some(input) = state.last_input.pop_front() {
            let mut bytes = input?;
            buf.put_slice(&bytes.split_to(bytes.len().min(buf.remaining())));
            if !bytes.is_empty() {
                state.last_input.push_front(Ok(bytes));
            }
            return Poll::Ready(Ok(()));
        }
        self.link.poll_side(state, cx, Side::Read, Poll::Pending, |cx, session| {
            when_ready(
                || session.port.poll_read_ready(cx),
                || session.port.try_read_buf(buf).map(drop),
            )
        })
    }
}

/// Flushing and shutting down wait as [`SerialPort::drain`] does.
impl AsyncWrite for ReconnectingPort {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let state = self.link.state();
        let result =
            ready!(self.link.poll_side(state, cx, Side::Write, Poll::Pending, |cx, session| {
                session.drain = None;
                when_ready(|| session.port.poll_write_ready(cx), || session.port.try_write(buf))
            }));
        self.unflushed = result.is_ok();
        Poll::Ready(result)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let state = self.link.state();
        let result =
            ready!(self.link.poll_side(state, cx, Side::Write, Poll::Ready(()), |cx, session| {
                let port = session.port.clone();
                let drain = session
                    .drain
                    .get_or_insert_with(|| Box::pin(async move { port.drain().await }));
                let result = ready!(drain.as_mut().poll(cx));
                session.drain = None;
                Poll::Ready(result)
            }));
        self.unflushed = false;
        Poll::Ready(result)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
