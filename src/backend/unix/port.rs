//! What a [`SerialPort`] has only on Unix.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};

use super::tty::{descriptor, not_a_terminal, terminal};
use super::{Device, Termios, Tty};
use crate::{Error, SerialPort, When};

impl SerialPort {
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
        match Device::of(&tty.0).map_or(Ok(()), |device| device.join_runtime(false)) {
            Ok(()) => Ok(Self::new(tty.0)),
            Err(error) => {
                Err(Error::from_io(error).during("join the runtime").at(tty.path()).into())
            }
        }
    }

    /// Takes the port out of its runtime.
    ///
    /// If it is no terminal, but a simulated or a network port, every call on the `Tty` fails with
    /// `Unsupported` until [`from_tty`](Self::from_tty) has it back. Under
    /// [`remove_echo`](crate::Builder::remove_echo), read first: unread input may not go along.
    pub fn into_tty(self) -> Tty {
        Device::of(self.backend()).into_iter().for_each(Device::leave_runtime);
        Tty(self.into_backend())
    }

    /// Returns the raw terminal attributes, for what [`Settings`](crate::Settings) does not cover.
    #[doc(alias("tcgetattr", "TCGETS2"))]
    pub fn termios(&self) -> io::Result<Termios> {
        self.backend().ask("read the attributes", |_| terminal(self.backend())?.termios())
    }

    /// Applies raw terminal attributes, with the timing, read-back and errors of
    /// [`configure`](Self::configure).
    ///
    /// VMIN and VTIME do not time a non-blocking read; see [`read_timed`](Self::read_timed).
    ///
    /// # Cancel safety
    ///
    /// That of [`configure`](Self::configure).
    ///
    /// # Examples
    ///
    /// Letting Ctrl-C interrupt the program at the far end of a pty:
    ///
    /// ```
    /// # use nix::libc;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let (port, _device) = stopbit::SerialPort::pair()?;
    /// let mut termios = port.termios()?;
    /// termios.local_flags |= libc::ISIG;
    /// termios.control_chars[libc::VINTR] = 0x03;
    /// port.set_termios(&termios, stopbit::When::Now).await?;
    /// assert_eq!(port.termios()?, termios);
    /// # Ok(())
    /// # }
    /// ```
    #[doc(alias("tcsetattr", "TCSETS2"))]
    pub async fn set_termios(&self, termios: &Termios, when: When) -> io::Result<()> {
        let (termios, device) = (termios.clone(), self.backend().downcast_arc::<Device>());
        self.change("set the attributes", when, move |_| {
            device.ok_or_else(not_a_terminal)?.set_termios(&termios)
        })
        .await
    }
}

/// A port that is no terminal gives a descriptor on which terminal calls fail with ENOTTY.
impl AsFd for SerialPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        descriptor(self.backend())
    }
}

impl AsRawFd for SerialPort {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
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
