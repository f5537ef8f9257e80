//! Ptys, to stand in for a device in tests.

use std::io::{self, IoSlice};
use std::ops::{Deref, DerefMut};
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::pin::Pin;
use std::process::{Child, Command};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::backend::unix::sys;
use crate::{Error, SerialPort, Settings, Tty};

/// A pretend device, with a [path](Self::path) that other code or programs can open as a port.
///
/// What is written to the `Pty` is read from that port, and the other way round. It dereferences
/// to a [`SerialPort`], whose settings are those of the port at the path; they start at 9600 8N1,
/// raw. The port can be opened and closed any number of times without the `Pty` seeing a hang-up.
///
/// Change the settings through the port while one is open, so that it knows how to read.
///
/// Dropping the `Pty` is like unplugging the device: the port hangs up, and **the kernel throws
/// away what it had not yet read**. Keep the `Pty` until the last reply has been received.
///
/// # Examples
///
/// ```
/// use stopbit::{Pty, SerialPort};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// let device = Pty::new()?;
/// let port = SerialPort::open(device.path(), 4800).await?;
/// assert_eq!(device.settings()?.baud_rate, 4800);
///
/// device.write_all(b"$").await?;
/// assert_eq!(port.read(&mut [0; 8]).await?, 1);
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Pty {
    master: SerialPort,
    /// Held open so that the master does not hang up between one user of the path and the next.
    pub(super) slave: Tty,
}

impl Pty {
    /// Makes a new pty.
    ///
    /// # Errors
    ///
    /// If there is no runtime, or the system is out of ptys or descriptors.
    ///
    /// # Panics
    ///
    /// If the runtime was built without I/O. On macOS and FreeBSD it needs time as well.
    #[doc(alias("openpty", "posix_openpt"))]
    pub fn new() -> io::Result<Self> {
        let (master, slave) =
            sys::open_pty().map_err(|error| Error::from_io(error).during("make a pty"))?;
        let slave = Tty::try_from(slave)?;
        slave.configure(&Settings::default())?;
        Ok(Self { master: master.try_into()?, slave })
    }

    /// Returns the path to open, such as `/dev/pts/4`.
    #[doc(alias = "ptsname")]
    pub fn path(&self) -> &Path {
        self.slave.path()
    }

    /// Runs `command` with the pty as its controlling terminal and its three standard streams.
    ///
    /// Returns our end, which hangs up once the child has closed the terminal and all its output
    /// has been read. On Linux, dropping our end sends the child SIGHUP. It ignores that if this
    /// process does, as under `nohup`. The terminal is raw unless you have
    /// [configured](SerialPort::configure) it otherwise. The child is yours to reap.
    ///
    /// # Examples
    ///
    /// Putting a real program at the far end:
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// let (port, mut cat) = stopbit::Pty::new()?.spawn(std::process::Command::new("cat"))?;
    /// port.write_all(b"!").await?;
    /// assert_eq!(port.read(&mut [0; 8]).await?, 1);
    /// drop(port);
    /// cat.wait()?;
    /// # Ok(())
    /// # }
    /// ```
    #[doc(alias("forkpty", "TIOCSCTTY"))]
    pub fn spawn(self, mut command: Command) -> io::Result<(SerialPort, Child)> {
        let path = self.path().to_owned();
        let start = |slave: OwnedFd| {
            // Programs expect their terminal to block.
            sys::set_blocking(slave.as_fd(), true)?;
            command.stdin(slave.try_clone()?).stdout(slave.try_clone()?).stderr(slave);
            sys::set_controlling_terminal(&mut command);
            command.spawn()
        };
        let child = self.slave.try_into().and_then(start).map_err(|error| {
            let (kind, program) = (error.kind(), command.get_program());
            Error::from_io(error)
                .meaning(kind, format!("{program:?}"))
                .because(crate::Reason::Other)
                .during("run a child")
                .at(&path)
        })?;
        Ok((self.master, child))
    }
}

impl SerialPort {
    /// Returns two connected ports, made of a pty, for tests.
    ///
    /// Give the first to the code under test: it is the terminal, to which the settings apply.
    /// The second plays the device. Dropping either hangs up the other; when that is the second,
    /// **the kernel throws away what the first had not yet read**.
    ///
    /// For errors and panics see [`Pty::new`].
    pub fn pair() -> io::Result<(SerialPort, SerialPort)> {
        let Pty { master, slave } = Pty::new()?;
        Ok((Self::from_tty(slave)?, master))
    }
}

impl Deref for Pty {
    type Target = SerialPort;

    fn deref(&self) -> &SerialPort {
        &self.master
    }
}

impl DerefMut for Pty {
    fn deref_mut(&mut self) -> &mut SerialPort {
        &mut self.master
    }
}

impl AsyncRead for Pty {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.master).poll_read(cx, buf)
    }
}

impl AsyncWrite for Pty {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.master).poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.master).poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        self.master.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.master).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.master).poll_shutdown(cx)
    }
}
