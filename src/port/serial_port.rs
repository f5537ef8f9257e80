//! The port itself.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::task::Waker;
use std::{fmt, io};

use super::inner::Inner;
use super::stream::{WriteState, impl_async_read, impl_async_write};
use crate::backend::{Opened, Wait};
use crate::{Event, Stats};

/// An open serial port.
///
/// It implements [`AsyncRead`](tokio::io::AsyncRead) and [`AsyncWrite`](tokio::io::AsyncWrite).
/// It also reads and writes through `&self`, so an `Arc<SerialPort>` serves several tasks.
/// [`into_shared`](Self::into_shared) gives a handle that can be cloned and is a stream too.
///
/// # Waiting for output
///
/// To wait until what you wrote has been sent, call [`drain`](Self::drain). `port.flush().await`
/// does not compile, on purpose: on a serial port, [`flush`](Self::flush) means throwing away.
///
/// # Order of control calls
///
/// Calls that change the port take effect in the order in which they are first polled. Only
/// [`flow`](Self::flow) and [discarding](Self::discard) output go ahead of a call that is waiting
/// for output to drain, since they are what ends such a wait. A call that is dropped before its
/// turn is never made; one that the driver has begun is finished in the background.
///
/// Once it has been polled, a control finishes on time even if it is not polled again, as in a
/// `select!` whose other arm is running. Dropping it still cancels it.
///
/// # Hang-ups
///
/// When the device is unplugged, or the far end of a pty is closed, reads first return what was
/// received. After that everything fails with `BrokenPipe`, for good. To have reads end as a file's
/// do, see [`set_eof_on_hang_up`](Self::set_eof_on_hang_up).
///
/// # Dropping
///
/// Dropping the port returns at once, inside a runtime or not, and it can be opened again
/// straight away. Queued output goes on being sent, unless the line then stands still for 30
/// seconds. Use [`close`](Self::close) to learn whether it all went.
pub struct SerialPort {
    /// The last task that waited in `AsyncRead`. It is in no waiter list.
    pub(super) sole_reader: Option<Waker>,
    pub(super) writer: WriteState,
    /// It comes before `backend`, so that the release is given the last reference to the back end.
    pub(super) inner: Arc<Inner>,
    backend: Opened,
}

impl SerialPort {
    pub(crate) fn new(backend: Opened) -> Self {
        let inner = Inner::new(Arc::clone(&backend));
        Self { sole_reader: None, writer: WriteState::default(), inner, backend }
    }

    /// Returns the path that was opened, or the terminal's name for an adopted descriptor.
    pub fn path(&self) -> &Path {
        self.inner.backend.common().path()
    }

    /// Returns what has passed through the port so far. It works on every kind of port, and after a
    /// hang-up too.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// port.write_all(b"AT\r").await?;
    /// let stats = port.stats();
    /// assert_eq!((stats.bytes_written, stats.bytes_read, stats.last_input), (3, 0, None));
    /// # Ok(())
    /// # }
    /// ```
    pub fn stats(&self) -> Stats {
        self.inner.backend.common().monitor.stats()
    }

    #[inline]
    pub(crate) fn backend(&self) -> &Opened {
        &self.backend
    }

    pub(crate) fn into_backend(mut self) -> Opened {
        self.backend.take()
    }

    /// What a plain read makes of an event.
    #[inline]
    pub(super) fn count(&self, event: io::Result<Event>) -> io::Result<usize> {
        self.complete("read", self.inner.backend.or_eof(event, Event::Data(0))?.into_count())
    }

    /// Gives a failure its meaning, path and operation.
    #[inline]
    pub(super) fn complete<T>(
        &self,
        operation: &'static str,
        result: io::Result<T>,
    ) -> io::Result<T> {
        result.map_err(|error| self.fail(operation, error))
    }

    #[cold]
    pub(super) fn fail(&self, operation: &'static str, error: io::Error) -> io::Error {
        let error = self.inner.backend.fail(operation, error);
        // A call can meet a hang-up of which the back end has had no other sign.
        if error.kind() == ErrorKind::BrokenPipe {
            Wait::ALL.into_iter().for_each(|wait| self.inner.waiters(wait).wake_all());
            self.sole_reader.iter().for_each(Waker::wake_by_ref);
        }
        error
    }
}

impl Drop for SerialPort {
    fn drop(&mut self) {
        self.inner.keep_open_while_sending(&mut self.backend);
    }
}

impl fmt::Debug for SerialPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SerialPort").field("path", &self.path()).finish_non_exhaustive()
    }
}

impl_async_read!(SerialPort, port => port, |cx, buf| port.poll_read_alone(cx, buf));
impl_async_write!(SerialPort, port => port, exclusive: true);
