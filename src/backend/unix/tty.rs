//! A non-blocking terminal, without a runtime.

use std::fmt;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::path::Path;
use std::sync::Arc;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use crate::backend::unix::device::{Device, Received, Stop};
use crate::worker::{Reply, Worker};
use crate::{Builder, Error, Event, ModemLines, Queue, Settings};

/// An open terminal with non-blocking reads and writes: the layer below
/// [`SerialPort`](crate::SerialPort).
///
/// Use it with plain [`mio`], or to open a port where you cannot await and pass it to
/// [`SerialPort::from_tty`](crate::SerialPort::from_tty) later. Reads and writes fail with
/// `WouldBlock` when they cannot go on, and with `BrokenPipe` after a hang-up. The controls block
/// for as long as the driver takes. Dropping it is like dropping a `SerialPort`.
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
pub struct Tty {
    /// `None` only while the `Tty` is being consumed.
    device: Option<Arc<Device>>,
}

impl Tty {
    /// Opens `path` at `baud_rate`, 8N1, raw. [`Builder::open_tty`] takes other options.
    ///
    /// # Errors
    ///
    /// Those of [`Builder::open`].
    pub fn open(path: impl AsRef<Path>, baud_rate: u32) -> io::Result<Self> {
        Builder::default().baud_rate(baud_rate).open_tty(path)
    }

    /// Returns the path that was opened, or the terminal's name for an adopted descriptor.
    pub fn path(&self) -> &Path {
        self.device().path()
    }

    /// Returns the settings that the kernel holds now.
    pub fn settings(&self) -> io::Result<Settings> {
        self.attempt("read the settings", Device::settings)
    }

    /// Applies `settings` at once, as [`SerialPort::configure`](crate::SerialPort::configure) does
    /// with [`When::Now`](crate::When::Now).
    pub fn configure(&self, settings: &Settings) -> io::Result<()> {
        self.attempt("configure", |device| device.configure(settings))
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
        let received = self.device().read(&mut buf);
        Ok(self.moved("read", received)?.0)
    }

    #[inline]
    pub(crate) fn device(&self) -> &Arc<Device> {
        self.device.as_ref().expect("only a consumed Tty lacks its device")
    }

    fn into_device(mut self) -> Arc<Device> {
        self.device.take().expect("only a consumed Tty lacks its device")
    }

    pub(crate) fn release(self, discard: bool) -> Reply<()> {
        self.into_device().release(discard)
    }

    /// Runs `call` here and now, and completes its error.
    pub(crate) fn attempt<T>(
        &self,
        operation: &'static str,
        call: impl FnOnce(&Device) -> io::Result<T>,
    ) -> io::Result<T> {
        call(self.device()).map_err(|error| self.device().fail(operation, error))
    }

    /// Turns the outcome of a read or write into what non-blocking callers expect.
    pub(crate) fn moved<T>(
        &self,
        operation: &'static str,
        result: Result<T, Stop>,
    ) -> io::Result<T> {
        result.map_err(|stop| match stop {
            Stop::Empty | Stop::Held => ErrorKind::WouldBlock.into(),
            Stop::Failed(error) => self.device().fail(operation, error),
        })
    }

    fn count(&self, received: Result<Received, Stop>) -> io::Result<usize> {
        self.moved("read", received.and_then(|(event, _)| Ok(event.into_count()?)))
    }

    /// Opens on the path's worker, behind whatever is still being done to an earlier port there.
    pub(crate) async fn start_open(options: Builder, path: &Path) -> io::Result<Opening> {
        let worker = Worker::for_path(path);
        let reply = worker.clone().call(move || {
            let tty = Self { device: Some(Arc::new(Device::open(worker, &options)?)) };
            tty.attempt("open", |device| device.set_up(&options))?;
            let restore_on_close = options.restore_on_close;
            Ok(Opening { tty, restore_on_close })
        });
        reply.await.map_err(|error| Error::from_io(error).during("open").at(path).into())
    }
}

/// A port whose opening is undone if it is dropped.
pub(crate) struct Opening {
    tty: Tty,
    restore_on_close: bool,
}

impl Opening {
    pub(crate) fn commit<T>(self, last_step: impl FnOnce(Tty) -> io::Result<T>) -> io::Result<T> {
        let device = Arc::downgrade(self.tty.device());
        let port = last_step(self.tty)?;
        if let Some(device) = device.upgrade() {
            device.confirm_open(self.restore_on_close);
        }
        Ok(port)
    }
}

impl Drop for Tty {
    fn drop(&mut self) {
        if let Some(device) = self.device.take() {
            device.release(false);
        }
    }
}

impl fmt::Debug for Tty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tty").field("path", &self.path()).field("fd", &self.as_raw_fd()).finish()
    }
}

impl io::Read for &Tty {
    fn read(&mut self, mut buf: &mut [u8]) -> io::Result<usize> {
        self.count(self.device().read(&mut buf))
    }

    fn read_vectored(&mut self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        self.count(self.device().read_vectored(bufs))
    }
}

impl io::Write for &Tty {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(buf)])
    }

    fn write_vectored(&mut self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        self.moved("write", self.device().write(bufs))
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

impl mio::event::Source for Tty {
    fn register(
        &mut self,
        registry: &Registry,
        token: Token,
        interest: Interest,
    ) -> io::Result<()> {
        SourceFd(&self.as_raw_fd()).register(registry, token, interest)
    }

    fn reregister(
        &mut self,
        registry: &Registry,
        token: Token,
        interest: Interest,
    ) -> io::Result<()> {
        SourceFd(&self.as_raw_fd()).reregister(registry, token, interest)
    }

    fn deregister(&mut self, registry: &Registry) -> io::Result<()> {
        SourceFd(&self.as_raw_fd()).deregister(registry)
    }
}

impl AsFd for Tty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device().fd()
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
            Ok(device) => Ok(Self { device: Some(Arc::new(device)) }),
            Err(error) => Err(Error::from_io(error).during("adopt the descriptor").into()),
        }
    }
}

/// Gives up the descriptor, still non-blocking and with its locks. Nothing is restored.
impl TryFrom<Tty> for OwnedFd {
    type Error = io::Error;

    fn try_from(tty: Tty) -> io::Result<Self> {
        let path = tty.path().to_owned();
        let fd = tty.into_device().into_fd();
        fd.map_err(|error| Error::from_io(error).during("give up the descriptor").at(&path).into())
    }
}
