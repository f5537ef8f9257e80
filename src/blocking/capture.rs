//! Capturing a blocking port.

use std::io;
use std::path::Path;

use super::port::SerialPort;
use crate::capture::Capture;
use crate::rt::block_on;

impl SerialPort {
    /// Starts to record this port in a pcapng file, as [`crate::SerialPort::capture_to`] does.
    ///
    /// # Errors
    ///
    /// Those of creating the file, and `BrokenPipe` if the port has hung up.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::io::Write;
    /// use stopbit::capture::{Kind, Reader};
    ///
    /// # let (cable, folder) = (stopbit::sim::Cable::new(), tempfile::tempdir()?);
    /// # let (device, path) = (cable.a().path(), folder.path().join("bus.pcapng"));
    /// let mut port = stopbit::blocking::SerialPort::open(device, 9600)?;
    /// let capture = port.capture_to(&path)?;
    /// port.write_all(b"AT\r")?;
    /// capture.blocking_finish()?;
    /// assert_eq!(Reader::open(&path)?.last().unwrap()?.kind, Kind::Sent("AT\r".into()));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn capture_to(&self, path: impl AsRef<Path>) -> io::Result<Capture> {
        self.within("capture", || block_on(self.port.capture_to(path)))
    }
}

impl Capture {
    /// Like [`finish`](Self::finish), for code that has no runtime.
    ///
    /// # Errors
    ///
    /// Those of [`finish`](Self::finish).
    pub fn blocking_finish(self) -> io::Result<()> {
        block_on(self.finish())
    }
}
