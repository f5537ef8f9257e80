//! The modem lines, and the driver's own modes and counters. A port that lacks one, as a pty lacks
//! them all, answers `Unsupported`.

use std::io;
use std::time::Duration;

use super::inner::Inner;
use super::serial_port::SerialPort;
use crate::backend::Control;
use crate::{Counters, Error, ModemLines, Rs485};

/// How often `modem_change` looks. TIOCMIWAIT would not need to, but only a signal can end it.
const MODEM_POLL: Duration = Duration::from_millis(10);

impl SerialPort {
    /// Reads the modem lines.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    ///
    /// # Errors
    ///
    /// `Unsupported` on a device without modem lines, such as a pty. The same goes for setting them.
    #[doc(alias = "TIOCMGET")]
    pub async fn modem_lines(&self) -> io::Result<ModemLines> {
        self.control_now("read the modem lines", Control::ReadLines, |port| {
            port.backend.read_lines()
        })
        .await
    }

    /// Waits until CTS, DSR, DCD or RI has changed since the reading `since`, and returns a new one.
    ///
    /// The lines are looked at every 10 ms. A shorter pulse is caught where the driver counts
    /// changes: FTDI's does, CDC-ACM's does except on CTS, and a 16550's does with `rts_cts` on or
    /// `local` off. Those of the CH340, CP210x, PL2303 and LTE modems do not. Pass each result to
    /// the next call, and nothing that was counted is missed between calls either.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing. Call again with the same `since`.
    ///
    /// # Examples
    ///
    /// Waiting for a ring, which needs real hardware:
    ///
    /// ```no_run
    /// # async fn wait(port: stopbit::SerialPort) -> std::io::Result<()> {
    /// let mut before = port.modem_lines().await?;
    /// loop {
    ///     let now = port.modem_change(before).await?;
    ///     if now.changed_since(&before).contains(&stopbit::Line::Ri) {
    ///         return Ok(());
    ///     }
    ///     before = now;
    /// }
    /// # }
    /// ```
    #[doc(alias = "TIOCMIWAIT")]
    pub async fn modem_change(&self, since: ModemLines) -> io::Result<ModemLines> {
        self.operation("watch the modem lines", async {
            let mut timer = self.backend().timer();
            loop {
                let read = self.inner.call(Control::ReadLines, |port| port.backend.read_lines());
                let now = match read.await {
                    Ok(now) => now,
                    Err(error) => return self.hang_up_or(error).await,
                };
                if !now.changed_since(&since).is_empty() {
                    return Ok(now);
                }
                timer.until(self.inner.after(MODEM_POLL)).await?;
            }
        })
        .await
    }

    /// Fails with the hang-up if one follows within a second, and otherwise with `error`. While a USB
    /// adapter is being unplugged, its transfers fail with EIO before the kernel hangs the terminal up.
    async fn hang_up_or<T>(&self, error: io::Error) -> io::Result<T> {
        use io::ErrorKind::{BrokenPipe, TimedOut, Unsupported};

        let error = self.fail("watch the modem lines", error);
        if !matches!(error.kind(), BrokenPipe | TimedOut | Unsupported) {
            let hang_up = async { Err::<(), _>(self.inner.hang_up_seen().await) };
            let deadline = self.inner.after(Duration::from_secs(1));
            self.backend().timer().limit(deadline, hang_up).await?;
        }
        Err(error)
    }

    /// Asserts or releases DTR.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the line is set before any later control call or not at all.
    #[doc(alias("TIOCMBIS", "TIOCMBIC"))]
    pub async fn set_dtr(&self, level: bool) -> io::Result<()> {
        self.set_lines("set DTR", Some(level), None).await
    }

    /// Asserts or releases RTS. With `rts_cts` on, the driver moves it too.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the line is set before any later control call or not at all.
    pub async fn set_rts(&self, level: bool) -> io::Result<()> {
        self.set_lines("set RTS", None, Some(level)).await
    }

    /// Sets DTR and RTS in one ioctl. An ESP32's reset circuit reacts to the gap between two.
    ///
    /// Windows has no such call: there RTS is set first, and DTR straight after.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, both are set before any later control call or neither is.
    #[doc(alias = "TIOCMSET")]
    pub async fn set_dtr_rts(&self, dtr: bool, rts: bool) -> io::Result<()> {
        self.set_lines("set DTR and RTS", Some(dtr), Some(rts)).await
    }

    async fn set_lines(
        &self,
        name: &'static str,
        dtr: Option<bool>,
        rts: Option<bool>,
    ) -> io::Result<()> {
        if rts.is_some() {
            self.complete(name, self.backend().common().check_rts_is_free().map_err(Into::into))?;
        }
        self.control(name, Control::SetLines, move |port| port.backend.set_lines(dtr, rts)).await
    }

    /// Tells a modem to hang up by setting the speed to zero, which lowers DTR and RTS.
    ///
    /// It does not wait for output to drain. [`configure`](Self::configure) a speed to raise the
    /// lines again. Where a driver has no speed of zero, the lines are lowered directly, and
    /// [`settings`](Self::settings) goes on giving a speed.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, this happens before any later control call or not at all.
    #[doc(alias = "B0")]
    pub async fn hang_up(&self) -> io::Result<()> {
        self.control("hang up", Control::Other, |port| {
            port.backend.hang_up().map(|()| port.backend.note_settings())
        })
        .await
    }

    /// Reads the driver's counts of bytes, errors and breaks. Not on macOS or FreeBSD.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    #[doc(alias = "TIOCGICOUNT")]
    pub async fn counters(&self) -> io::Result<Counters> {
        self.control_now("read the counters", Control::Other, |port| port.backend.counters()).await
    }

    /// Returns whether the driver is in low-latency mode. Linux and Android only.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    #[doc(alias = "TIOCGSERIAL")]
    pub async fn low_latency(&self) -> io::Result<bool> {
        self.control_now("read the latency mode", Control::Other, |port| port.backend.low_latency())
            .await
    }

    /// Turns low-latency mode on or off. It outlasts the port. Linux and Android only.
    ///
    /// An FTDI adapter then holds a short reply back for 1 ms instead of 16.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the mode is set before any later control call or not at all.
    ///
    /// # Errors
    ///
    /// `Unsupported` if the driver does not keep the flag.
    #[doc(alias("ASYNC_LOW_LATENCY", "TIOCSSERIAL"))]
    pub async fn set_low_latency(&self, on: bool) -> io::Result<()> {
        self.control("set the latency mode", Control::Other, move |port| {
            port.backend.set_low_latency(on)
        })
        .await
    }

    /// Reads the kernel's RS-485 mode, which on Windows is RTS toggling. Not on macOS or FreeBSD.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    #[doc(alias = "TIOCGRS485")]
    pub async fn rs485(&self) -> io::Result<Rs485> {
        self.control_now("read the RS-485 mode", Control::Other, |port| port.backend.rs485()).await
    }

    /// Sets the kernel's RS-485 mode, and reads it back. It outlasts the port.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the mode is set before any later control call or not at all.
    ///
    /// # Errors
    ///
    /// `Unsupported` if the driver has no such mode or did not take a field; the previous mode is
    /// then back. [`write_with_rts`](Self::write_with_rts) is the fallback.
    #[doc(alias = "TIOCSRS485")]
    pub async fn set_rs485(&self, mode: &Rs485) -> io::Result<()> {
        let mode = mode.clone();
        self.control("set the RS-485 mode", Control::Other, move |port| {
            port.backend.set_rs485(&mode)
        })
        .await
    }

    /// Sends `frame` with RTS at `level`, then gives RTS the other level: RS-485 for a driver that
    /// has no mode of its own. [`rts_while_sending`](crate::Builder::rts_while_sending) does the same
    /// around every write.
    ///
    /// Earlier output is sent first, and other writers wait. RTS is switched back only after a [drain](Self::drain) has seen the last
    /// bit go, and so always late: on a UART by a few characters,
    /// over USB by some milliseconds, and on a busy machine by more. A device that answers sooner
    /// collides with us.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, RTS is switched back at once. The rest of what was queued is
    /// still clocked out, with the transceiver off.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if `rts_cts` is on. `Unsupported`, with nothing sent, if there is no RTS.
    pub async fn write_with_rts(&self, frame: &[u8], level: bool) -> io::Result<()> {
        let rts = |level: bool| move |port: &Inner| port.backend.set_lines(None, Some(level));
        let frame = frame.to_vec();
        let steps = self.in_order(move |port| async move {
            port.backend.common().check_rts_is_free()?;
            // Asked as a control, so that the answer follows any change made before this call.
            if port.call(Control::SetLines, |port| port.backend.settings()).await?.rts_cts {
                return Err(Error::invalid("flow control is using RTS").into());
            }
            let hold = port.quiet_line().await?;
            let end = port.finally(Control::SetLines, rts(!level));
            port.call(Control::SetLines, rts(level)).await?;
            port.write_held(&hold, &frame).await?;
            port.drain().await?;
            end.run().await
        });
        self.operation("send with RTS", steps).await
    }
}
