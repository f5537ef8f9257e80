//! The async port: order, cancellation and timing, the same over every back end.

mod close;
mod configure;
mod drain;
mod echo;
mod line;
mod modem;
mod read;
mod ready;
mod sequence;
mod split;
mod timed;
mod wait;
mod waiters;
mod write;

use std::io::ErrorKind;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::Waker;
use std::{fmt, io};

pub use self::split::{OwnedReadHalf, OwnedWriteHalf, ReadHalf, ReuniteError, WriteHalf};
use crate::backend::{Opened, Wait};

/// An open serial port.
///
/// It implements [`AsyncRead`](tokio::io::AsyncRead) and [`AsyncWrite`](tokio::io::AsyncWrite).
/// It also reads and writes through `&self`, so an `Arc<SerialPort>` serves several tasks.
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
    backend: Opened,
    /// The one task that has waited to read, and the one to write, until there are more.
    alone: Mutex<[Option<Waker>; 2]>,
    shared: OnceLock<Arc<Shared>>,
    flushing: drain::Flushing,
}

/// What a port needs only once it has a control call, or several tasks that wait for one thing.
#[derive(Default)]
struct Shared {
    /// The queue for control calls. tokio's mutex is first come, first served.
    order: tokio::sync::Mutex<()>,
    /// The calls that are with the worker.
    jobs: AtomicUsize,
    write_holds: AtomicUsize,
    /// One for each [`Wait`].
    crowds: [OnceLock<Arc<waiters::Crowd>>; 4],
    echo: Mutex<echo::Echo>,
}

impl SerialPort {
    pub(crate) fn new(backend: Opened) -> Self {
        Self { backend, alone: Mutex::default(), shared: OnceLock::new(), flushing: None }
    }

    /// Returns the path that was opened, or the terminal's name for an adopted descriptor.
    pub fn path(&self) -> &Path {
        self.backend.common().path()
    }

    pub(crate) fn backend(&self) -> &Opened {
        &self.backend
    }

    #[allow(dead_code, reason = "not every system has a use for it")]
    pub(crate) fn into_backend(self) -> Opened {
        self.backend
    }

    fn shared(&self) -> &Arc<Shared> {
        self.shared.get_or_init(Arc::default)
    }

    /// Gives a failure its meaning, path and operation.
    #[inline]
    fn complete<T>(&self, operation: &'static str, result: io::Result<T>) -> io::Result<T> {
        result.map_err(|error| self.fail(operation, error))
    }

    #[cold]
    fn fail(&self, operation: &'static str, error: io::Error) -> io::Error {
        let error = self.backend.fail(operation, error);
        // A call can meet a hang-up of which the back end has had no other sign.
        if error.kind() == ErrorKind::BrokenPipe {
            for wait in [Wait::Read, Wait::Write, Wait::Output, Wait::HangUp] {
                self.wake(wait);
            }
        }
        error
    }
}

impl fmt::Debug for SerialPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SerialPort").field("path", &self.path()).finish_non_exhaustive()
    }
}
