//! Reading and changing the settings of an open port.

use std::io;

use super::inner::Inner;
use super::serial_port::SerialPort;
use crate::backend::{Backend, Control};
use crate::{Queue, Settings, When};

impl SerialPort {
    /// Returns the settings that are in force.
    ///
    /// While the driver is in the middle of a change, they are those from just before it.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up. On an RFC 2217 port, `TimedOut` while 8 MiB of input are
    /// unread, since the server's news of a change would be behind them.
    #[doc(alias = "tcgetattr")]
    pub fn settings(&self) -> io::Result<Settings> {
        self.backend().ask("read the settings", |backend| backend.check_settings_known())?;
        self.last_settings()
    }

    /// The settings that were last heard of, for work that must go on however much input is unread.
    pub(crate) fn last_settings(&self) -> io::Result<Settings> {
        self.backend().ask("read the settings", |backend| backend.settings())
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
    /// or is more than 3 % off a speed; the previous settings are then back. Where there is no
    /// wire, as on a pty or a USB modem, what only a wire could notice is not checked.
    ///
    /// # Examples
    ///
    /// Turning flow control on:
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// let mut settings = port.settings()?;
    /// settings.rts_cts = true;
    /// port.configure(&settings, stopbit::When::Drained).await?;
    /// assert!(port.settings()?.rts_cts);
    /// # Ok(())
    /// # }
    /// ```
    #[doc(alias = "tcsetattr")]
    pub async fn configure(&self, settings: &Settings, when: When) -> io::Result<()> {
        self.complete(
            "configure",
            self.backend().common().check_settings(settings).map_err(Into::into),
        )?;
        let settings = settings.clone();
        self.change("configure", when, move |backend| backend.apply(&settings)).await
    }

    /// Waits for output to drain, then changes the speed and nothing else.
    ///
    /// # Cancel safety
    ///
    /// That of [`configure`](Self::configure), as are the errors.
    ///
    /// # Examples
    ///
    /// Changing speed after telling the device to:
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// port.write_all(b"AT+IPR=921600\r").await?;
    /// port.set_baud_rate(921_600).await?;
    /// assert_eq!(port.settings()?.baud_rate, 921_600);
    /// # Ok(())
    /// # }
    /// ```
    #[doc(alias = "cfsetspeed")]
    pub async fn set_baud_rate(&self, baud_rate: u32) -> io::Result<()> {
        const NAME: &str = "set the speed";
        self.complete(NAME, Settings::new(baud_rate).check_possible().map_err(Into::into))?;
        self.change(NAME, When::Drained, move |backend| {
            tracing::debug!(path = %backend.common().path().display(), baud_rate, "configure");
            backend.set_baud_rate(baud_rate)
        })
        .await
    }

    /// Has `apply` change the settings, at the time that `when` says.
    pub(crate) async fn change(
        &self,
        name: &'static str,
        when: When,
        apply: impl FnOnce(&(dyn Backend + 'static)) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let apply = move |port: &Inner| {
            apply(&*port.backend)?;
            port.backend.note_settings();
            // Afterwards, so that refused settings cost no input.
            if when == When::DrainedAndInputDiscarded { port.discard(Queue::Input) } else { Ok(()) }
        };
        if when == When::Now {
            return self.control(name, Control::Other, apply).await;
        }
        let started = self.in_order(|port| async move {
            let hold = port.quiet_line().await?;
            Ok(port.call(Control::Other, move |port| {
                let _hold = hold;
                apply(port)
            }))
        });
        self.operation(name, async { started.await?.await }).await
    }
}
