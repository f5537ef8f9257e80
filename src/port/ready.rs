//! Readiness: when to try a read or write, and when to believe that there is no point.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::task::{Context, Poll};

use tokio::io::{Interest, Ready};

use super::inner::Writer;
use super::serial_port::SerialPort;
use super::waiters::Waiter;
use crate::backend::Stop;
use crate::rt::race;

impl SerialPort {
    /// Waits until a read or write, as `interest` says, is worth trying.
    ///
    /// As with tokio's sockets, the `try_*` call that follows can still fail with `WouldBlock`.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up, unless there are still bytes to read and you asked for that.
    pub async fn ready(&self, interest: Interest) -> io::Result<Ready> {
        let read = async { self.readable().await.map(|()| Ready::READABLE) };
        let write = async { self.writable().await.map(|()| Ready::WRITABLE) };
        match (interest.is_readable(), interest.is_writable()) {
            (true, true) => {
                let first = race(read, write).await?;
                // Reading is tried first, and must not starve writing.
                let also = race(async { self.writable().await.is_ok() }, async { false }).await;
                Ok(if also { first | Ready::WRITABLE } else { first })
            }
            (true, false) => read.await,
            (false, true) => write.await,
            (false, false) => Err(self.disconnected().await),
        }
    }

    /// Waits until [`try_read`](Self::try_read) is worth calling. See [`ready`](Self::ready).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    pub async fn readable(&self) -> io::Result<()> {
        let mut waiter = Waiter::default();
        self.check_readable(poll_fn(|cx| self.inner.poll_readable(cx, Some(&mut waiter))).await)
    }

    /// Waits until [`try_write`](Self::try_write) is worth calling. See [`ready`](Self::ready).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    pub async fn writable(&self) -> io::Result<()> {
        let mut writer = Writer::default();
        self.check_writable(poll_fn(|cx| self.inner.poll_writable(cx, Some(&mut writer))).await)
    }

    /// Polls for [`readable`](Self::readable). Only the last task to poll is woken.
    pub fn poll_read_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.inner.poll_readable(cx, None).map(|over| self.check_readable(over))
    }

    /// Polls for [`writable`](Self::writable). Only the last task to poll is woken.
    pub fn poll_write_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.inner.poll_writable(cx, None).map(|over| self.check_writable(over))
    }

    /// Waits for a hang-up, and returns the `BrokenPipe` error that describes it.
    ///
    /// It reads nothing, and does not disturb reads or writes. It returns another kind of error
    /// only if the runtime is shutting down.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// let cable = stopbit::sim::Cable::new();
    /// let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// cable.a().unplug();
    /// assert_eq!(port.disconnected().await.kind(), std::io::ErrorKind::BrokenPipe);
    /// # Ok(())
    /// # }
    /// ```
    pub async fn disconnected(&self) -> io::Error {
        self.fail("go on", self.inner.hang_up_seen().await)
    }

    /// Completes the end of a wait for input. A hang-up is an error only once nothing is left to read.
    fn check_readable(&self, over: io::Result<()>) -> io::Result<()> {
        let present = self.complete("read", over.and(self.backend().common().check_present()));
        match present {
            Err(_) if self.backend().common().is_gone() && self.input_queued().is_ok() => Ok(()),
            present => self.backend().or_eof(present, ()),
        }
    }

    fn check_writable(&self, over: io::Result<()>) -> io::Result<()> {
        self.complete("write", over.and(self.backend().common().check_present()))
    }

    /// Turns the outcome of a read or write into what a `try_*` method returns.
    #[inline]
    pub(super) fn without_waiting<T>(
        &self,
        name: &'static str,
        outcome: Result<T, Stop>,
    ) -> io::Result<T> {
        match Stop::into_poll(outcome) {
            Poll::Ready(result) => self.complete(name, result),
            Poll::Pending => Err(ErrorKind::WouldBlock.into()),
        }
    }
}
