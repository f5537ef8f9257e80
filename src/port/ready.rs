//! Readiness: when to try a read or write, and when to believe that there is no point.

use std::io::{self, ErrorKind};
use std::task::{Context, Poll, ready};

use tokio::io::{Interest, Ready};

use super::SerialPort;
use super::wait::race;
use crate::backend::{Stop, Wait, hung_up};

fn verb(wait: Wait) -> &'static str {
    if wait == Wait::Read { "read" } else { "write" }
}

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
        self.check_waiter(Wait::Read, self.wait(Wait::Read).await)
    }

    /// Waits until [`try_write`](Self::try_write) is worth calling. See [`ready`](Self::ready).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    pub async fn writable(&self) -> io::Result<()> {
        self.check_waiter(Wait::Write, self.wait(Wait::Write).await)
    }

    /// Polls for [`readable`](Self::readable). Only the last task to poll is woken.
    pub fn poll_read_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_wait(cx, Wait::Read).map(|over| self.check_waiter(Wait::Read, over))
    }

    /// Polls for [`writable`](Self::writable). Only the last task to poll is woken.
    pub fn poll_write_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_wait(cx, Wait::Write).map(|over| self.check_waiter(Wait::Write, over))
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
        self.fail("go on", self.hang_up_seen().await)
    }

    /// The error for a hang-up, when one comes, not yet completed.
    pub(super) async fn hang_up_seen(&self) -> io::Error {
        self.wait(Wait::HangUp).await.err().unwrap_or_else(hung_up)
    }

    fn check_waiter(&self, wait: Wait, over: io::Result<()>) -> io::Result<()> {
        let present = self.complete(verb(wait), over.and(self.backend.common().check_present()));
        match wait {
            Wait::Read if present.is_ok() => Ok(()),
            Wait::Read if self.backend.common().is_gone() && self.input_queued().is_ok() => Ok(()),
            Wait::Read => self.backend.or_eof(present, ()),
            _ => present,
        }
    }

    /// Turns the outcome of a read or write into what non-blocking callers expect.
    #[inline]
    pub(super) fn moved<T>(&self, wait: Wait, outcome: Result<T, Stop>) -> io::Result<T> {
        outcome.map_err(|stop| match stop {
            Stop::Empty | Stop::Held => ErrorKind::WouldBlock.into(),
            Stop::Failed(error) => self.fail(verb(wait), error),
        })
    }

    pub(super) async fn async_move<T>(
        &self,
        wait: Wait,
        mut call: impl FnMut() -> Result<T, Stop>,
    ) -> io::Result<T> {
        loop {
            self.complete(verb(wait), self.wait(wait).await)?;
            match call() {
                Err(Stop::Empty | Stop::Held) => {}
                done => return self.moved(wait, done),
            }
        }
    }

    #[inline]
    pub(super) fn poll_move<T>(
        &self,
        cx: &mut Context<'_>,
        wait: Wait,
        mut call: impl FnMut() -> Result<T, Stop>,
    ) -> Poll<io::Result<T>> {
        loop {
            self.complete(verb(wait), ready!(self.poll_wait(cx, wait)))?;
            match call() {
                Err(Stop::Empty | Stop::Held) => {}
                done => return Poll::Ready(self.moved(wait, done)),
            }
        }
    }
}
