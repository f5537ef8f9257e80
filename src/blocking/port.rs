//! Opening, moving bytes, and timeouts.

use std::io::{self, ErrorKind, IoSlice};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::interrupt::Interrupt;
use super::runtime;
use crate::rt::{block_on, lock, race};
use crate::{Builder, Error, Event};

/// The least time that a device, or a server, is given to confirm a control or the end of its output.
const LEAST_CONFIRM_TIME: Duration = Duration::from_secs(1);

/// The longest that a read waits in poll(2), where `interrupt_reads` cannot reach it. After that it
/// waits on the background runtime, whose extra wake-up is small beside this.
const LONGEST_WAIT_IN_PLACE: Duration = Duration::from_millis(50);

/// An open serial port whose calls block. [`crate::SerialPort`] describes what each one does.
///
/// It implements [`Read`](io::Read) and [`Write`](io::Write), through a shared reference too.
/// `flush` waits as [`drain`](Self::drain) does, and never discards. At first there are no timeouts.
#[derive(Debug)]
pub struct SerialPort {
    pub(super) port: Arc<crate::SerialPort>,
    interrupt: Arc<Interrupt>,
    read_timeout: Mutex<Option<Duration>>,
    write_timeout: Mutex<Option<Duration>>,
}

impl Builder {
    /// Opens a port for code that has no runtime.
    ///
    /// # Errors
    ///
    /// Those of [`open`](Self::open).
    pub fn open_blocking(&self, path: impl AsRef<Path>) -> io::Result<SerialPort> {
        let (mut builder, path) = (self.clone(), path.as_ref());
        builder.options.seldom_awaited = true;
        let port = Arc::new(within(path, "open", || block_on(builder.open(path)))?);
        let (interrupt, read_timeout, write_timeout) = Default::default();
        Ok(SerialPort { port, interrupt, read_timeout, write_timeout })
    }
}

/// Runs `call` with the background runtime as the current one.
fn within<T>(
    path: &Path,
    name: &'static str,
    call: impl FnOnce() -> io::Result<T>,
) -> io::Result<T> {
    let runtime = runtime::handle().map_err(|error| Error::from_io(error).during(name).at(path))?;
    let _entered = runtime.enter();
    call()
}

impl SerialPort {
    /// Opens `path` at `baud_rate`, 8N1, raw, with no flow control and an exclusive lock.
    /// [`Builder::open_blocking`] takes other options.
    ///
    /// # Errors
    ///
    /// Those of [`Builder::open`].
    pub fn open(path: impl AsRef<Path>, baud_rate: u32) -> io::Result<Self> {
        Builder::default().baud_rate(baud_rate).open_blocking(path)
    }

    /// Returns another handle to the same port, with its own copy of the timeouts.
    ///
    /// The port is dropped when the last handle is.
    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self {
            port: self.port.clone(),
            interrupt: self.interrupt.clone(),
            read_timeout: Mutex::new(self.read_timeout()),
            write_timeout: Mutex::new(self.write_timeout()),
        })
    }

    /// Returns the path that was opened.
    pub fn path(&self) -> &Path {
        self.port.path()
    }

    /// Sets how long a call may wait for input before it fails with `TimedOut`, having lost none.
    ///
    /// `None` is for ever. With zero, a read gives only what is waiting.
    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        *lock(&self.read_timeout) = timeout;
        Ok(())
    }

    /// Sets how long a write may wait for room before it fails with `TimedOut`, having written
    /// nothing. `None` is for ever.
    ///
    /// A drain, a close, and a control that changes the port may also have to wait for the line.
    /// Each is given this much, and at least a second, beyond the time that the output and its own
    /// break need.
    pub fn set_write_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        *lock(&self.write_timeout) = timeout;
        Ok(())
    }

    /// Returns this handle's read timeout.
    pub fn read_timeout(&self) -> Option<Duration> {
        *lock(&self.read_timeout)
    }

    /// Returns this handle's write timeout.
    pub fn write_timeout(&self) -> Option<Duration> {
        *lock(&self.write_timeout)
    }

    /// How long a drain or a control may wait for a line that does not move.
    pub(super) fn confirm_timeout(&self) -> Option<Duration> {
        Some(self.write_timeout()?.max(LEAST_CONFIRM_TIME))
    }

    /// See [`crate::SerialPort::read_event`]. The read timeout applies.
    pub fn read_event(&self, buf: &mut [u8]) -> io::Result<Event> {
        let (timeout, started) = (self.read_timeout(), Instant::now());
        let left = |limit: Duration| limit.saturating_sub(started.elapsed());
        if !self.interrupt.is_set() {
            let in_place = timeout.unwrap_or(Duration::MAX).min(LONGEST_WAIT_IN_PLACE);
            let read = || self.port.read_event_in_place(buf, || Some(left(in_place))).transpose();
            if let Some(event) = self.within("read", read)? {
                return Ok(event);
            }
        }
        self.wait_for_input("read", timeout.map(left), self.port.read_event(buf))
    }

    /// Makes every call that waits for input fail, on all handles, until
    /// [`resume_reads`](Self::resume_reads). This is how one thread stops another that is reading.
    ///
    /// A call that is waiting returns within about 50 ms, and a later one at once, so it does not matter
    /// which thread is first. The error's kind is `ConnectionAborted`, and its reason is
    /// [`Interrupted`](crate::Reason::Interrupted). It is not the kind `Interrupted`, on which
    /// `read_exact` would try again. No input is lost, and writes and controls go on working.
    ///
    /// # Examples
    ///
    /// Stopping a reader's thread:
    ///
    /// ```
    /// use std::io::{ErrorKind, Read};
    ///
    /// # let cable = stopbit::sim::Cable::new();
    /// let port = stopbit::blocking::SerialPort::open(cable.a().path(), 9600)?;
    /// let mut reader = port.try_clone()?;
    /// let reading = std::thread::spawn(move || reader.read_exact(&mut [0; 8]));
    /// port.interrupt_reads();
    /// assert_eq!(reading.join().unwrap().unwrap_err().kind(), ErrorKind::ConnectionAborted);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[doc(alias = "cancel_read")]
    pub fn interrupt_reads(&self) {
        self.interrupt.set();
    }

    /// Lets reads work again after [`interrupt_reads`](Self::interrupt_reads). Call it once the
    /// interrupted calls have returned; one that has not yet noticed may go on waiting.
    pub fn resume_reads(&self) {
        self.interrupt.clear();
    }

    /// Turns this into an async port, with its settings, its locks and its unread input.
    ///
    /// This is how a synchronous constructor makes an async port, on every system. It needs no
    /// runtime: the port joins the one on which it is first awaited. The timeouts are left behind.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if there is another handle from [`try_clone`](Self::try_clone). This handle is
    /// then dropped, and the port stays open for the others.
    ///
    /// # Examples
    ///
    /// ```
    /// struct Gps(stopbit::SerialPort);
    ///
    /// impl Gps {
    ///     fn new(path: &std::path::Path) -> std::io::Result<Self> {
    ///         stopbit::blocking::SerialPort::open(path, 9600)?.into_async().map(Self)
    ///     }
    /// }
    ///
    /// # let cable = stopbit::sim::Cable::new();
    /// # let mut receiver = stopbit::blocking::SerialPort::open(cable.b().path(), 9600)?;
    /// let gps = Gps::new(cable.a().path())?;
    /// # std::io::Write::write_all(&mut receiver, b"$")?;
    /// let mut byte = [0];
    /// tokio::runtime::Runtime::new()?.block_on(gps.0.read(&mut byte))?;
    /// assert_eq!(&byte, b"$");
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn into_async(self) -> io::Result<crate::SerialPort> {
        const NAME: &str = "become async";
        let port = Arc::try_unwrap(self.port).map_err(|port| {
            Error::invalid("the port has another handle, from try_clone")
                .during(NAME)
                .at(port.path())
        })?;
        within(port.path(), NAME, || crate::backend::leave_reactor(port.backend()))?;
        Ok(port)
    }

    /// See [`crate::SerialPort::close`]. While there are other handles, this only drops one.
    pub fn close(self) -> io::Result<()> {
        let (path, grace) =
            (self.path().to_owned(), self.confirm_timeout().unwrap_or(Duration::MAX));
        let close =
            |port: crate::SerialPort| within(&path, "close", || block_on(port.close_within(grace)));
        Arc::into_inner(self.port).map_or(Ok(()), close)
    }

    /// Puts a question that does not wait to the async port.
    #[cfg(any(feature = "embedded-io-06", feature = "embedded-io-07"))]
    pub(crate) fn ask<T>(
        &self,
        name: &'static str,
        question: impl FnOnce(&crate::SerialPort) -> io::Result<T>,
    ) -> io::Result<T> {
        self.within(name, || question(&self.port))
    }

    pub(super) fn within<T>(
        &self,
        name: &'static str,
        call: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        within(self.path(), name, call)
    }

    /// Like [`wait`](Self::wait), for a call that `interrupt_reads` ends.
    pub(super) fn wait_for_input<T>(
        &self,
        name: &'static str,
        limit: Option<Duration>,
        call: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let interrupted =
            async { Err(self.interrupt.wait().await.during(name).at(self.path()).into()) };
        self.wait(name, limit, race(interrupted, call))
    }

    /// Blocks on `call`, and drops it after `limit`.
    pub(super) fn wait<T>(
        &self,
        name: &'static str,
        limit: Option<Duration>,
        call: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        self.within(name, || match limit {
            None => block_on(call),
            Some(limit) => block_on(tokio::time::timeout(limit, call)).unwrap_or_else(|_| {
                let error = Error::new(ErrorKind::TimedOut, "the timeout has passed");
                Err(error.during(name).at(self.path()).into())
            }),
        })
    }
}

impl io::Read for &SerialPort {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let count = self.read_event(buf)?.into_count();
        count.map_err(|error| Error::from_io(error).during("read").at(self.path()).into())
    }
}

impl io::Write for &SerialPort {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(buf)])
    }

    fn write_vectored(&mut self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        self.wait("write", self.write_timeout(), self.port.write_slices(bufs))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.drain()
    }
}

impl io::Read for SerialPort {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        (&*self).read(buf)
    }
}

impl io::Write for SerialPort {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        (&*self).write(buf)
    }

    fn write_vectored(&mut self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        (&*self).write_vectored(bufs)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.drain()
    }
}
