//! A non-blocking terminal, without a runtime.

use std::fmt;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;

use mio::event::Source;
use mio::{Interest, Registry, Token};

use super::{Device, sys};
use crate::backend::{Backend, Opened, Options, Stop, check_local, scatter};
use crate::{Error, Event, ModemLines, Queue, Settings, rt};

/// An open terminal with non-blocking reads and writes: the layer below
/// [`SerialPort`](crate::SerialPort).
///
/// Use it with plain [`mio`], or to open a port where you cannot await and pass it to
/// [`SerialPort::from_tty`](crate::SerialPort::from_tty) later. Reads and writes fail with
/// `WouldBlock` when they cannot go on, and with `BrokenPipe` after a hang-up. The controls block
/// for as long as the driver takes. Dropping it is like dropping a `SerialPort`.
///
/// While another thread changes the settings, a `Tty` that is registered with mio fails with
/// `WouldBlock`, and has an event when the change is over. One that is watched in some other way,
/// by its descriptor, waits for the change.
///
/// It survives a fork, as a daemon needs. Parent and child then share its locks, so the one that
/// has no use for it should exit or [`forget`](std::mem::forget) it: a drop unlocks it for both.
///
/// # Examples
///
/// Opening a port without awaiting:
///
/// ```
/// use stopbit::{SerialPort, Tty};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// # let device = stopbit::Pty::new()?;
/// # let path = device.path();
/// let port = SerialPort::from_tty(Tty::open(path, 115_200)?)?;
/// assert_eq!(port.settings()?.baud_rate, 115_200);
/// # Ok(())
/// # }
/// ```
pub struct Tty(pub(super) Opened);

// The compiler cannot see through a back end. All that changes in one is atomic or behind a lock.
impl UnwindSafe for Tty {}
impl RefUnwindSafe for Tty {}

/// The terminal that `backend` is.
pub(super) fn terminal(backend: &Opened) -> io::Result<&Device> {
    Device::of(backend).ok_or_else(not_a_terminal)
}

pub(super) fn not_a_terminal() -> io::Error {
    Error::unsupported("the port is not a terminal").into()
}

pub(super) fn descriptor(backend: &Opened) -> BorrowedFd<'_> {
    match Device::of(backend) {
        Some(device) => device.fd(),
        None => sys::no_terminal(),
    }
}

impl Tty {
    /// Opens `path` at `baud_rate`, 8N1, raw. [`Builder::open_tty`](crate::Builder::open_tty) takes other options.
    ///
    /// # Errors
    ///
    /// Those of [`Builder::open`](crate::Builder::open).
    pub fn open(path: impl AsRef<Path>, baud_rate: u32) -> io::Result<Self> {
        Self::open_with(
            path.as_ref(),
            Options { settings: Settings::new(baud_rate), ..Options::default() },
        )
    }

    pub(crate) fn open_with(path: &Path, options: Options) -> io::Result<Self> {
        let opening = async {
            options.begin(path)?;
            check_local(path)?;
            Device::open(path, options, |_| Ok(())).await
        };
        Opened::announce(path, rt::block_on(opening)).map(Self)
    }

    /// Returns the path that was opened, or the terminal's name for an adopted descriptor.
    pub fn path(&self) -> &Path {
        self.0.common().path()
    }

    /// Returns the settings that the kernel holds now.
    pub fn settings(&self) -> io::Result<Settings> {
        self.attempt("read the settings", Device::settings)
    }

    /// Applies `settings` at once, as [`SerialPort::configure`](crate::SerialPort::configure) does
    /// with [`When::Now`](crate::When::Now).
    pub fn configure(&self, settings: &Settings) -> io::Result<()> {
        self.attempt("configure", |_| {
            settings.check_possible()?;
            self.0.apply(settings)
        })
    }

    /// Throws away what is in `queue`, as [`SerialPort::discard`](crate::SerialPort::discard) does.
    pub fn discard(&self, queue: Queue) -> io::Result<()> {
        self.attempt("discard", |device| device.discard(queue))
    }

    /// Reads the modem lines.
    pub fn modem_lines(&self) -> io::Result<ModemLines> {
        self.attempt("read the modem lines", Device::modem_lines)
    }

    /// Sets DTR and RTS in one step.
    pub fn set_dtr_rts(&self, dtr: bool, rts: bool) -> io::Result<()> {
        self.attempt("set the modem lines", |device| device.set_modem_lines(Some(dtr), Some(rts)))
    }

    /// Reads data, a break or a damaged byte, as
    /// [`SerialPort::read_event`](crate::SerialPort::read_event) does but without waiting.
    pub fn read_event(&self, mut buf: &mut [u8]) -> io::Result<Event> {
        self.0.or_eof(self.moved("read", || self.0.receive(&mut buf)), Event::Data(0))
    }

    /// Runs `call` here and now, and completes its error.
    fn attempt<T>(
        &self,
        operation: &'static str,
        call: impl FnOnce(&Device) -> io::Result<T>,
    ) -> io::Result<T> {
        self.0.ask(operation, |_| call(terminal(&self.0)?))
    }

    /// Makes a read or write, and gives what non-blocking callers expect.
    fn moved<T>(
        &self,
        operation: &'static str,
        call: impl FnOnce() -> Result<T, Stop>,
    ) -> io::Result<T> {
        terminal(&self.0).map_err(Stop::Failed).and_then(|_| call()).map_err(|stop| match stop {
            Stop::Empty | Stop::Held => ErrorKind::WouldBlock.into(),
            Stop::Failed(error) => self.0.fail(operation, error),
        })
    }
}

impl fmt::Debug for Tty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tty").field("path", &self.path()).field("fd", &self.as_raw_fd()).finish()
    }
}

impl io::Read for &Tty {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        self.read_event(buf)?.into_count().map_err(|error| self.0.fail("read", error))
    }

    fn read_vectored(&mut self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        scatter(bufs, |buf| self.read(buf))
    }
}

impl io::Write for &Tty {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(buf)])
    }

    fn write_vectored(&mut self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        self.moved("write", || self.0.send(bufs))
    }

    /// Fails with `WouldBlock` until the kernel's output queue is empty. It never discards.
    fn flush(&mut self) -> io::Result<()> {
        match self.attempt("flush", Device::output_queued)? {
            0 => Ok(()),
            _ => Err(ErrorKind::WouldBlock.into()),
        }
    }
}

impl io::Read for Tty {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        (&*self).read(buf)
    }

    fn read_vectored(&mut self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        (&*self).read_vectored(bufs)
    }
}

impl io::Write for Tty {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        (&*self).write(buf)
    }

    fn write_vectored(&mut self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        (&*self).write_vectored(bufs)
    }

    /// Fails with `WouldBlock` until the kernel's output queue is empty. It never discards.
    fn flush(&mut self) -> io::Result<()> {
        (&*self).flush()
    }
}

impl Source for Tty {
    fn register(
        &mut self,
        registry: &Registry,
        token: Token,
        interest: Interest,
    ) -> io::Result<()> {
        terminal(&self.0)?
            .in_mio(registry, Some((token, interest)), |fd| fd.register(registry, token, interest))
    }

    fn reregister(
        &mut self,
        registry: &Registry,
        token: Token,
        interest: Interest,
    ) -> io::Result<()> {
        terminal(&self.0)?.in_mio(registry, Some((token, interest)), |fd| {
            fd.reregister(registry, token, interest)
        })
    }

    fn deregister(&mut self, registry: &Registry) -> io::Result<()> {
        terminal(&self.0)?.in_mio(registry, None, |fd| fd.deregister(registry))
    }
}

impl AsFd for Tty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        descriptor(&self.0)
    }
}

impl AsRawFd for Tty {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

/// Adopts a descriptor and makes it non-blocking. Its settings and locks stay as they are.
///
/// Fails with `InvalidInput` unless it is a terminal that is open for reading and writing.
impl TryFrom<OwnedFd> for Tty {
    type Error = io::Error;

    fn try_from(fd: OwnedFd) -> io::Result<Self> {
        match Device::adopt(fd) {
            Ok(opened) => Ok(Self(opened)),
            Err(error) => Err(Error::from_io(error).during("adopt the descriptor").into()),
        }
    }
}

/// Gives up the descriptor, still non-blocking and with its locks. Nothing is restored.
impl TryFrom<Tty> for OwnedFd {
    type Error = io::Error;

    fn try_from(tty: Tty) -> io::Result<Self> {
        let path = tty.path().to_owned();
        let fd = tty.0.downcast_arc::<Device>().ok_or_else(not_a_terminal).and_then(|device| {
            tty.0.forget();
            device.into_fd()
        });
        fd.map_err(|error| Error::from_io(error).during("give up the descriptor").at(&path).into())
    }
}
