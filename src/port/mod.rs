//! The async port: readiness, timers and cancellation on top of a [`Tty`].

mod close;
mod configure;
mod drain;
mod line;
mod modem;
mod read;
mod ready;
mod sequence;
mod split;
mod timed;
mod wait;
mod write;

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::Mutex;

pub use self::split::{OwnedReadHalf, OwnedWriteHalf, ReadHalf, ReuniteError, WriteHalf};
use crate::backend::unix::device::Device;
use crate::backend::unix::sys;
use crate::{Builder, Error, Tty};

/// An open serial port.
///
/// It implements [`AsyncRead`](tokio::io::AsyncRead) and [`AsyncWrite`](tokio::io::AsyncWrite).
/// It also reads and writes through `&self`, so an `Arc<SerialPort>` serves several tasks.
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
/// When the device is unplugged, or the far end of a pty is closed, reads first return what the
/// kernel still holds. After that everything fails with `BrokenPipe`, for good.
///
/// # Dropping
///
/// Dropping the port returns at once, inside a runtime or not, and it can be opened again
/// straight away. Queued output goes on being sent, unless the line then stands still for 30
/// seconds. Use [`close`](Self::close) to learn whether it all went.
pub struct SerialPort {
    io: AsyncFd<Tty>,
    /// The queue for control calls. tokio's mutex is first come, first served.
    order: Mutex<()>,
    flushing: drain::Flushing,
    hang_up: sys::HangUpWatch,
}

impl SerialPort {
    /// Opens `path` at `baud_rate`, 8N1, raw, with no flow control and an exclusive lock.
    ///
    /// See [`Builder::open`] for cancel safety, errors and panics.
    pub async fn open(path: impl AsRef<Path>, baud_rate: u32) -> io::Result<Self> {
        Self::builder().baud_rate(baud_rate).open(path).await
    }

    /// Returns options for opening a port, starting at 9600 8N1.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Registers `tty` with the current runtime.
    ///
    /// # Errors
    ///
    /// If there is no runtime, or it cannot watch the descriptor.
    ///
    /// # Panics
    ///
    /// If the runtime was built without I/O. On macOS and FreeBSD it needs time as well.
    pub fn from_tty(tty: Tty) -> io::Result<Self> {
        let path = tty.path().to_owned();
        match sys::register(tty, Interest::READABLE | Interest::WRITABLE) {
            Ok(io) => {
                Ok(Self { io, order: Mutex::new(()), flushing: None, hang_up: Default::default() })
            }
            Err(error) => Err(Error::from_io(error).during("join the runtime").at(&path).into()),
        }
    }

    /// Takes the port out of its runtime.
    pub fn into_tty(self) -> Tty {
        self.io.into_inner()
    }

    /// Returns the path that was opened, or the terminal's name for an adopted descriptor.
    pub fn path(&self) -> &Path {
        self.tty().path()
    }

    #[inline]
    fn tty(&self) -> &Tty {
        self.io.get_ref()
    }

    #[inline]
    fn device(&self) -> &Arc<Device> {
        self.tty().device()
    }

    /// Gives a failure its meaning, path and operation.
    fn complete<T>(&self, operation: &'static str, result: io::Result<T>) -> io::Result<T> {
        result.map_err(|error| self.device().fail(operation, error))
    }
}

impl fmt::Debug for SerialPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SerialPort").field(self.tty()).finish()
    }
}

impl AsFd for SerialPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.tty().as_fd()
    }
}

impl AsRawFd for SerialPort {
    fn as_raw_fd(&self) -> RawFd {
        self.tty().as_raw_fd()
    }
}

/// Adopts a descriptor as [`Tty`] does, and registers it with the current runtime.
impl TryFrom<OwnedFd> for SerialPort {
    type Error = io::Error;

    fn try_from(fd: OwnedFd) -> io::Result<Self> {
        Self::from_tty(fd.try_into()?)
    }
}

/// Gives up the descriptor, still non-blocking and with its locks. Nothing is restored.
impl TryFrom<SerialPort> for OwnedFd {
    type Error = io::Error;

    fn try_from(port: SerialPort) -> io::Result<Self> {
        port.into_tty().try_into()
    }
}
