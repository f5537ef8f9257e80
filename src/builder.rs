//! Options for opening a port.

use std::io;
use std::path::Path;
use std::time::Duration;

use crate::backend::{self, Options};
use crate::{DataBits, OnBreak, OnError, Parity, SerialPort, Settings, StopBits, XonXoff};

/// Options for opening a port, from [`SerialPort::builder`].
///
/// Like [`std::fs::OpenOptions`], one builder can open many ports. It starts at 9600 8N1, raw,
/// with no flow control and an exclusive lock. Text modes are set through [`settings`](Self::settings).
///
/// # Examples
///
/// Opening a Modbus line:
///
/// ```
/// use stopbit::{Parity, SerialPort};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// # let cable = stopbit::sim::Cable::new();
/// # let device = cable.a();
/// # let path = device.path();
/// let port = SerialPort::builder()
///     .baud_rate(19_200)
///     .parity(Parity::Even)
///     .open(path)
///     .await?;
/// assert_eq!(port.settings()?.baud_rate, 19_200);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default)]
pub struct Builder {
    pub(crate) options: Options,
}

impl SerialPort {
    /// Opens `path` at `baud_rate`, 8N1, raw, with no flow control and an exclusive lock.
    ///
    /// See [`Builder::open`] for the kinds of path, cancel safety, errors and panics.
    pub async fn open(path: impl AsRef<Path>, baud_rate: u32) -> io::Result<Self> {
        Self::builder().baud_rate(baud_rate).open(path).await
    }

    /// Returns options for opening a port, starting at 9600 8N1.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// Replaces all the line settings at once.
    pub fn settings(&mut self, settings: Settings) -> &mut Self {
        self.options.settings = settings;
        self
    }

    /// Returns the line settings as they have been set so far.
    pub fn get_settings(&self) -> &Settings {
        &self.options.settings
    }

    /// Whether to open the port as it stands, and apply none of the line settings. Off by default.
    ///
    /// A second user of a [shared](Self::exclusive) port then does not reset the first one's speed.
    /// A terminal that nobody has set up echoes and edits its input, and that is kept too. macOS
    /// and FreeBSD reset a port that nobody has open, so there this usually means 9600 baud.
    pub fn keep_settings(&mut self, on: bool) -> &mut Self {
        self.options.keep_settings = on;
        self
    }

    /// Sets [`Settings::baud_rate`].
    #[doc(alias("cfsetspeed"))]
    pub fn baud_rate(&mut self, rate: u32) -> &mut Self {
        self.options.settings.baud_rate = rate;
        self
    }

    /// Sets [`Settings::input_baud_rate`].
    #[doc(alias("cfsetispeed"))]
    pub fn input_baud_rate(&mut self, rate: u32) -> &mut Self {
        self.options.settings.input_baud_rate = Some(rate);
        self
    }

    /// Sets [`Settings::data_bits`].
    #[doc(alias("CSIZE"))]
    pub fn data_bits(&mut self, bits: DataBits) -> &mut Self {
        self.options.settings.data_bits = bits;
        self
    }

    /// Sets [`Settings::parity`].
    #[doc(alias("PARENB", "PARODD", "CMSPAR"))]
    pub fn parity(&mut self, parity: Parity) -> &mut Self {
        self.options.settings.parity = parity;
        self
    }

    /// Sets [`Settings::stop_bits`].
    #[doc(alias("CSTOPB"))]
    pub fn stop_bits(&mut self, bits: StopBits) -> &mut Self {
        self.options.settings.stop_bits = bits;
        self
    }

    /// Sets [`Settings::local`].
    #[doc(alias("CLOCAL"))]
    pub fn local(&mut self, on: bool) -> &mut Self {
        self.options.settings.local = on;
        self
    }

    /// Sets [`Settings::receiver`].
    #[doc(alias("CREAD"))]
    pub fn receiver(&mut self, on: bool) -> &mut Self {
        self.options.settings.receiver = on;
        self
    }

    /// Sets [`Settings::hang_up_on_close`].
    #[doc(alias("HUPCL"))]
    pub fn hang_up_on_close(&mut self, on: bool) -> &mut Self {
        self.options.settings.hang_up_on_close = Some(on);
        self
    }

    /// Sets [`Settings::rts_cts`].
    #[doc(alias("CRTSCTS"))]
    pub fn rts_cts(&mut self, on: bool) -> &mut Self {
        self.options.settings.rts_cts = on;
        self
    }

    /// Sets [`Settings::xon_xoff`].
    #[doc(alias("IXON", "IXOFF"))]
    pub fn xon_xoff(&mut self, directions: XonXoff) -> &mut Self {
        self.options.settings.xon_xoff = directions;
        self
    }

    /// Sets [`Settings::xon_any`].
    #[doc(alias("IXANY"))]
    pub fn xon_any(&mut self, on: bool) -> &mut Self {
        self.options.settings.xon_any = on;
        self
    }

    /// Sets [`Settings::start_char`] and [`Settings::stop_char`].
    #[doc(alias("VSTART", "VSTOP"))]
    pub fn xon_xoff_chars(&mut self, start: u8, stop: u8) -> &mut Self {
        self.options.settings.start_char = start;
        self.options.settings.stop_char = stop;
        self
    }

    /// Sets [`Settings::on_error`].
    #[doc(alias("INPCK", "IGNPAR"))]
    pub fn on_error(&mut self, policy: OnError) -> &mut Self {
        self.options.settings.on_error = policy;
        self
    }

    /// Sets [`Settings::on_break`].
    #[doc(alias("IGNBRK", "BRKINT"))]
    pub fn on_break(&mut self, policy: OnBreak) -> &mut Self {
        self.options.settings.on_break = policy;
        self
    }

    /// Turns the driver's RS-485 mode on or off as the port opens. By default it is left as it is.
    ///
    /// The mode's other fields keep the board's own values, unless the next two methods set them.
    /// The open fails where [`SerialPort::set_rs485`] would, unless [`verify`](Self::verify) is off.
    pub fn rs485(&mut self, on: bool) -> &mut Self {
        self.options.rs485.enabled = Some(on);
        self
    }

    /// Sets [`Rs485::rts_on_send`](crate::Rs485::rts_on_send) as the port opens.
    pub fn rs485_rts_on_send(&mut self, level: bool) -> &mut Self {
        self.options.rs485.rts_on_send = Some(level);
        self
    }

    /// Sets the [RS-485 mode](crate::Rs485)'s delays before and after sending, as the port opens.
    pub fn rs485_delays(&mut self, before: Duration, after: Duration) -> &mut Self {
        self.options.rs485.delays = Some((before, after));
        self
    }

    /// Turns the driver's low-latency mode on or off as the port opens. By default it is left as it is.
    ///
    /// The open fails where [`SerialPort::set_low_latency`] would, unless
    /// [`verify`](Self::verify) is off.
    pub fn low_latency(&mut self, on: bool) -> &mut Self {
        self.options.low_latency = Some(on);
        self
    }

    /// Whether to keep all others out, as by default, or to share with those who also share.
    ///
    /// Either way the port is locked with `flock`, and one on which someone has set TIOCEXCL is
    /// refused. An exclusive port sets TIOCEXCL itself, unless it is a pty or is to use
    /// [`flock` only](Self::flock_only).
    #[doc(alias("TIOCEXCL", "TIOCNXCL", "flock"))]
    pub fn exclusive(&mut self, on: bool) -> &mut Self {
        self.options.exclusive = on;
        self
    }

    /// Whether an exclusive port is locked with `flock` alone, and not with TIOCEXCL. Off by default.
    ///
    /// TIOCEXCL keeps out programs that take no lock, but it cannot be cleared after a hang-up. If
    /// something else has the terminal open then, only root can open it again. Turn this on in a
    /// program that runs without root and reopens such a port. It matters only to a Unix terminal.
    pub fn flock_only(&mut self, on: bool) -> &mut Self {
        self.options.flock_only = on;
        self
    }

    /// Whether to open the port even though someone else has locked it. Off by default.
    ///
    /// This is for a lock that a dead program has left. The locks that are free are still taken,
    /// and the others stay as they are. Only root gets past TIOCEXCL, and nobody on Windows.
    pub fn ignore_locks(&mut self, on: bool) -> &mut Self {
        self.options.ignore_locks = on;
        self
    }

    /// Whether reads end with `Ok(0)` after a hang-up; see [`SerialPort::set_eof_on_hang_up`].
    pub fn eof_on_hang_up(&mut self, on: bool) -> &mut Self {
        self.options.eof_on_hang_up = on;
        self
    }

    /// Whether to take the port's own output out of its input, for a two-wire RS-485 adapter that
    /// hears itself. Off by default.
    ///
    /// Each byte written must come back, in order, and is then dropped, as is the echo of a break.
    /// Anything else in its place is a collision: reads fail once with `InvalidData`, or give
    /// [`Event::Collision`](crate::Event::Collision), and the rest of that echo is dropped. If the
    /// collision lost bytes, as many of those that follow it may be dropped too. You can
    /// write again at once. On an adapter that does not echo, the start of a reply is a collision.
    ///
    /// An echo that is half a second overdue at the next write is no longer expected. The text modes
    /// are allowed for, but [`Settings::echo`] is refused. A `Tty` does not filter.
    pub fn remove_echo(&mut self, on: bool) -> &mut Self {
        self.options.remove_echo = on;
        self
    }

    /// Keeps RTS at `level` while anything written is on the wire, and otherwise at the other level.
    ///
    /// This switches an RS-485 transceiver for code that only writes, where the driver has no
    /// [mode](Self::rs485) for that. A timed break is switched too. RTS is switched back by a task
    /// on the writer's runtime, and late, as [`SerialPort::write_with_rts`] describes. A
    /// [drain](SerialPort::drain) waits for that, so drain or close before the runtime ends. A port
    /// that is dropped stays open until its output has left.
    ///
    /// The open fails where there is no RTS. `rts_cts`, and calls that set RTS, are `InvalidInput`.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let path = cable.a().path();
    /// let port = stopbit::SerialPort::builder().rts_while_sending(true).open(path).await?;
    /// port.write_all(b"request").await?;
    /// assert!(port.modem_lines().await?.rts);
    /// port.drain().await?;
    /// assert!(!port.modem_lines().await?.rts);
    /// # Ok(())
    /// # }
    /// ```
    pub fn rts_while_sending(&mut self, level: bool) -> &mut Self {
        self.options.rts_while_sending = Some(level);
        self.rts(!level)
    }

    /// Whether to throw away input that is already waiting. By default it is kept, unless a
    /// device's earlier mode has altered it, as the kernel's default mode does with line ends.
    pub fn discard_on_open(&mut self, on: bool) -> &mut Self {
        self.options.discard_on_open = on;
        self
    }

    /// Whether to put back, on close or drop, the settings that the port had before. Off by default.
    ///
    /// They go back once queued output has been sent, unless someone else has the port by then.
    /// A drop does this in the background, so [`close`](SerialPort::close) a port if the process
    /// is about to exit.
    pub fn restore_on_close(&mut self, on: bool) -> &mut Self {
        self.options.restore_on_close = on;
        self
    }

    /// Sets the level of DTR after opening. By default it is left as it is.
    ///
    /// Linux raises DTR inside `open(2)`, so `false` shortens that pulse but cannot prevent it.
    /// On a device without modem lines, such as a pty, the open fails with `Unsupported`, unless
    /// [`verify`](Self::verify) is off.
    pub fn dtr(&mut self, level: bool) -> &mut Self {
        self.options.dtr = Some(level);
        self
    }

    /// Sets the level of RTS after opening, in the same step as [`dtr`](Self::dtr).
    pub fn rts(&mut self, level: bool) -> &mut Self {
        self.options.rts = Some(level);
        self
    }

    /// Whether settings that the driver did not take are an error, as they are by default.
    ///
    /// Turn this off for a driver that works but reports wrongly. It also covers later calls to
    /// [`configure`](SerialPort::configure), and controls that the driver is known to ignore.
    pub fn verify(&mut self, on: bool) -> &mut Self {
        self.options.verify = on;
        self
    }

    /// Sets how long [`close`](SerialPort::close) waits beyond the time that the queued bytes
    /// need. The default is 5 seconds.
    pub fn close_grace(&mut self, grace: Duration) -> &mut Self {
        self.options.close_grace = grace;
        self
    }

    /// Whether trace events show the bytes as well as their number. Off by default, since
    /// traffic carries PINs and passwords.
    pub fn trace_payloads(&mut self, on: bool) -> &mut Self {
        self.options.trace_payloads = on;
        self
    }

    /// Whether a path may be the URL of a port on a terminal server. Off by default, so that a
    /// program that is given a port's name does not reach the network unawares.
    ///
    /// `rfc2217://HOST:PORT` carries settings, lines and breaks as well as bytes. `telnet://HOST:PORT`
    /// carries bytes and breaks, and `tcp://HOST:PORT` or `socket://HOST:PORT` only bytes. None has
    /// authentication or encryption: for TLS, see [`open_rfc2217`](Self::open_rfc2217). A
    /// [drain](SerialPort::drain) waits until the server has the bytes, and on RFC 2217 until they
    /// should have left its port. Requires a runtime built with `enable_time()`.
    #[cfg(feature = "net")]
    pub fn allow_network(&mut self, on: bool) -> &mut Self {
        self.options.allow_network = on;
        self
    }

    /// Sets how long a server may give no sign of life before that is a hang-up. The default is
    /// 30 seconds, the least is one, and the most is an hour.
    ///
    /// A server that merely has nothing to say is not affected. The wait for an answer to a
    /// request is 3 seconds, but no more than this and no less than a tenth of it.
    #[cfg(feature = "net")]
    #[doc(alias("keepalive", "SO_KEEPALIVE", "TCP_USER_TIMEOUT"))]
    pub fn network_timeout(&mut self, timeout: Duration) -> &mut Self {
        self.options.network_timeout =
            timeout.clamp(Duration::from_secs(1), Duration::from_secs(3600));
        self
    }

    /// Opens the port at `path`, locks it, and applies the settings.
    ///
    /// The path is a terminal's, such as `/dev/ttyUSB0`, or on Windows a COM port's name. With the
    /// feature `sim` it may be that of a simulated cable's end, and with `net` a URL.
    ///
    /// The future borrows nothing from the builder.
    ///
    /// # Cancel safety
    ///
    /// An open that the kernel has begun is finished in the background and then undone, leaving
    /// no descriptor, lock or changed setting. A later open of the same path waits for that.
    ///
    /// # Errors
    ///
    /// `NotFound`, `PermissionDenied`, `ResourceBusy`, `InvalidInput` or `Unsupported`, as
    /// [`Error`](crate::Error) describes them. The port is left as it was.
    ///
    /// # Panics
    ///
    /// If the runtime was built without `enable_io()`, or on macOS and FreeBSD without `enable_time()`.
    pub fn open<P: AsRef<Path>>(
        &self,
        path: P,
    ) -> impl Future<Output = io::Result<SerialPort>> + Send + use<P> {
        let (options, path) = (self.options.clone(), path.as_ref().to_owned());
        async move { backend::open(&path, options).await.map(SerialPort::new) }
    }

    /// Opens a terminal without a runtime, blocking the thread for as long as the driver takes.
    ///
    /// # Errors
    ///
    /// Those of [`open`](Self::open). A simulated cable's path or a URL is `Unsupported`.
    #[cfg(unix)]
    pub fn open_tty(&self, path: impl AsRef<Path>) -> io::Result<crate::Tty> {
        if self.options.rts_while_sending.is_some() {
            let error =
                crate::Error::unsupported("rts_while_sending needs a SerialPort, not a Tty");
            return Err(error.during("open").at(path.as_ref()).into());
        }
        crate::Tty::open_with(path.as_ref(), self.options.clone())
    }
}
