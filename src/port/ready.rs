//! Readiness: when to try a read or write, and when to believe that there is no point.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::task::{Context, Poll, ready};

use tokio::io::{Interest, Ready};
use tokio::task::coop;

use super::SerialPort;
use super::wait::race;
use crate::backend::unix::device::{self, Direction, Stop};
use crate::backend::unix::sys;

/// A try at a read or write. Success comes with whether another would find the kernel empty.
pub(super) type Attempt<T> = Result<(T, bool), Stop>;

impl Direction {
    fn interest(self) -> Interest {
        match self {
            Self::Read => Interest::READABLE,
            Self::Write => Interest::WRITABLE,
        }
    }

    fn verb(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
        }
    }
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
        self.wait_ready(Direction::Read).await?;
        self.check_waiter(Direction::Read)
    }

    /// Waits until [`try_write`](Self::try_write) is worth calling. See [`ready`](Self::ready).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    pub async fn writable(&self) -> io::Result<()> {
        self.wait_ready(Direction::Write).await?;
        self.check_waiter(Direction::Write)
    }

    /// Polls for [`readable`](Self::readable). Only the last task to poll is woken.
    pub fn poll_read_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_waiter(cx, Direction::Read)
    }

    /// Polls for [`writable`](Self::writable). Only the last task to poll is woken.
    pub fn poll_write_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_waiter(cx, Direction::Write)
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
    /// let (port, device) = stopbit::SerialPort::pair()?;
    /// drop(device);
    /// assert_eq!(port.disconnected().await.kind(), std::io::ErrorKind::BrokenPipe);
    /// # Ok(())
    /// # }
    /// ```
    pub async fn disconnected(&self) -> io::Error {
        self.device().fail("go on", self.hang_up_seen().await)
    }

    /// The error for a hang-up, when one comes, not yet completed.
    pub(super) async fn hang_up_seen(&self) -> io::Error {
        let went = self.device().went.notified();
        if !self.device().is_gone() {
            let told = async {
                went.await;
                Ok(())
            };
            if let Err(error) = race(sys::closed(&self.io), told).await {
                return error;
            }
        }
        device::hung_up()
    }

    fn check_waiter(&self, direction: Direction) -> io::Result<()> {
        let device = self.device();
        if !device.is_gone() || (direction == Direction::Read && device.input_queued().is_ok()) {
            return Ok(());
        }
        self.complete(direction.verb(), Err(device::hung_up()))
    }

    /// tokio never clears closed readiness, so waiting again after it would spin.
    fn note(&self, direction: Direction, ready: io::Result<Ready>) -> io::Result<()> {
        let ready = self.complete(direction.verb(), ready)?;
        if ready.is_read_closed() || ready.is_write_closed() {
            self.device().set_gone();
        }
        Ok(())
    }

    async fn wait_ready(&self, direction: Direction) -> io::Result<()> {
        coop::consume_budget().await;
        if !self.device().is_gone() {
            let ready = async { Ok(self.io.ready(direction.interest()).await?.ready()) };
            let unsignalled = async {
                let watch = sys::HangUpWatch::default();
                let closed = poll_fn(|cx| self.poll_watch(cx, &watch));
                match direction {
                    Direction::Read => race(self.device().left_over(), closed).await,
                    Direction::Write => closed.await,
                }
                Ok(Ready::EMPTY)
            };
            self.note(direction, race(ready, unsignalled).await)?;
        }
        poll_fn(|cx| self.device().poll_gate(cx, direction)).await;
        Ok(())
    }

    fn poll_ready(&self, cx: &mut Context<'_>, direction: Direction) -> Poll<io::Result<()>> {
        let guard = match direction {
            Direction::Read => self.io.poll_read_ready(cx),
            Direction::Write => self.io.poll_write_ready(cx),
        };
        let mut unsignalled = || {
            self.device().poll_left_over(cx).is_ready()
                || self.poll_watch(cx, &self.hang_up).is_ready()
        };
        if guard.is_pending()
            && (self.device().is_gone() || (direction == Direction::Read && unsignalled()))
        {
            return coop::poll_proceed(cx).map(|budget| {
                budget.made_progress();
                Ok(())
            });
        }
        guard.map(|guard| self.note(direction, guard.map(|guard| guard.ready())))
    }

    fn poll_watch(&self, cx: &mut Context<'_>, watch: &sys::HangUpWatch) -> Poll<()> {
        watch.poll(cx, self.device().fd()).map(|()| self.device().set_gone())
    }

    fn poll_waiter(&self, cx: &mut Context<'_>, direction: Direction) -> Poll<io::Result<()>> {
        ready!(self.poll_ready(cx, direction))?;
        ready!(self.device().poll_gate(cx, direction));
        Poll::Ready(self.check_waiter(direction))
    }

    /// Makes the attempt whatever the reactor last saw, and clears readiness if it is used up.
    fn attempt<T>(
        &self,
        direction: Direction,
        mut call: impl FnMut() -> Attempt<T>,
    ) -> Result<T, Stop> {
        let mut outcome = None;
        // `try_io` clears only the readiness that it saw before the call, so no event is lost.
        let _ = self.io.try_io(direction.interest(), |_| match outcome.insert(call()) {
            Ok((_, true)) | Err(Stop::Empty) => Err(ErrorKind::WouldBlock.into()),
            _ => Ok(()),
        });
        outcome.unwrap_or_else(call).map(|(value, _)| value)
    }

    pub(super) fn try_move<T>(
        &self,
        direction: Direction,
        call: impl FnMut() -> Attempt<T>,
    ) -> io::Result<T> {
        self.tty().moved(direction.verb(), self.attempt(direction, call))
    }

    pub(super) async fn async_move<T>(
        &self,
        direction: Direction,
        mut call: impl FnMut() -> Attempt<T>,
    ) -> io::Result<T> {
        loop {
            self.wait_ready(direction).await?;
            match self.attempt(direction, &mut call) {
                Err(Stop::Empty | Stop::Held) => {}
                done => return self.tty().moved(direction.verb(), done),
            }
        }
    }

    /// Asks the kernel once, as soon as the gate allows. `None` if it has nothing.
    pub(super) async fn move_now<T>(
        &self,
        direction: Direction,
        mut call: impl FnMut() -> Attempt<T>,
    ) -> io::Result<Option<T>> {
        coop::consume_budget().await;
        loop {
            match self.attempt(direction, &mut call) {
                Err(Stop::Empty) => return Ok(None),
                Err(Stop::Held) => poll_fn(|cx| self.device().poll_gate(cx, direction)).await,
                done => return self.tty().moved(direction.verb(), done).map(Some),
            }
        }
    }

    pub(super) fn poll_move<T>(
        &self,
        cx: &mut Context<'_>,
        direction: Direction,
        mut call: impl FnMut() -> Attempt<T>,
    ) -> Poll<io::Result<T>> {
        loop {
            ready!(self.poll_ready(cx, direction))?;
            match self.attempt(direction, &mut call) {
                Err(Stop::Empty) => {}
                Err(Stop::Held) => ready!(self.device().poll_gate(cx, direction)),
                done => return Poll::Ready(self.tty().moved(direction.verb(), done)),
            }
        }
    }
}
