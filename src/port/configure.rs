//! Reading and changing the settings of an open port.

use std::io;

use super::SerialPort;
use crate::backend::unix::device::Device;
use crate::{Queue, Settings, Termios, When};

impl SerialPort {
    /// Returns the settings that the kernel holds now.
    ///
    /// While the driver is in the middle of a change, they are those from just before it.
    #[doc(alias = "tcgetattr")]
    pub fn settings(&self) -> io::Result<Settings> {
        self.tty().settings()
    }

    /// Applies `settings`, and reads them back.
    ///
    /// They are the whole mode: flags that alter bytes and have no field in [`Settings`] are
    /// cleared. While the call waits for output to drain, new writes wait for the call.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped while it waits for its turn or for output, the settings are never
    /// applied. Once the driver has been given them, they are checked and kept or undone as usual.
    ///
    /// # Errors
    ///
    /// `InvalidInput` for an impossible value. `Unsupported` if the driver did not take a field,
    /// or is more than 2.5 % off a speed; the previous settings are then back. A pty has no wire,
    /// so data bits, parity and the receiver flag are not checked on one.
    ///
    /// # Examples
    ///
    /// Changing speed after telling the device to:
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let (port, _device) = stopbit::SerialPort::pair()?;
    /// port.write_all(b"AT+IPR=921600\r").await?;
    /// let mut settings = port.settings()?;
    /// settings.baud_rate = 921_600;
    /// port.configure(&settings, stopbit::When::Drained).await?;
    /// assert_eq!(port.settings()?.baud_rate, 921_600);
    /// # Ok(())
    /// # }
    /// ```
    #[doc(alias = "tcsetattr")]
    pub async fn configure(&self, settings: &Settings, when: When) -> io::Result<()> {
        self.complete("configure", settings.check_possible().map_err(Into::into))?;
        let settings = settings.clone();
        self.change("configure", when, move |device| device.configure(&settings)).await
    }

    /// Returns the raw terminal attributes, for what [`Settings`] does not cover.
    #[doc(alias("tcgetattr", "TCGETS2"))]
    pub fn termios(&self) -> io::Result<Termios> {
        self.tty().attempt("read the attributes", Device::termios)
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
        let termios = termios.clone();
        self.change("set the attributes", when, move |device| device.set_termios(&termios)).await
    }

    async fn change(
        &self,
        name: &'static str,
        when: When,
        apply: impl FnOnce(&Device) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        if when == When::Now {
            return self.control(name, apply).await;
        }
        self.operation(name, async {
            let turn = self.turn().await;
            let hold = self.quiet_line().await?;
            let reply = self.device().call(move |device| {
                let _hold = hold;
                apply(device)?;
                // Afterwards, so that refused settings cost no input.
                match when {
                    When::DrainedAndInputDiscarded => device.discard(Queue::Input),
                    _ => Ok(()),
                }
            });
            drop(turn);
            reply.await
        })
        .await
    }
}
