//! Options for opening a port.

use std::io;
use std::path::Path;
use std::time::Duration;

use crate::{DataBits, Parity, SerialPort, Settings, StopBits, Tty, XonXoff};

/// Options for opening a port, from [`SerialPort::builder`].
///
/// Like [`std::fs::OpenOptions`], one builder can open many ports. It starts at 9600 8N1, raw,
/// with no flow control and an exclusive lock. Line errors and text modes are set through
/// [`settings`](Self::settings).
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
/// # let device = stopbit::Pty::new()?;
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
#[derive(Clone, Debug)]
pub struct Builder {
    pub(crate) settings: Settings,
    pub(crate) exclusive: bool,
    pub(crate) discard_on_open: bool,
    pub(crate) restore_on_close: bool,
    pub(crate) dtr: Option<bool>,
    pub(crate) rts: Option<bool>,
    pub(crate) policy: Policy,
}

/// The options that still matter once a port is open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Policy {
    pub(crate) verify: bool,
    pub(crate) close_grace: Duration,
    pub(crate) trace_payloads: bool,
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            exclusive: true,
            discard_on_open: false,
            restore_on_close: false,
            dtr: None,
            rts: None,
            policy: Policy {
                verify: true,
                close_grace: Duration::from_secs(5),
                trace_payloads: false,
            },
        }
    }
}

impl Builder {
    /// Replaces all the line settings at once.
    pub fn settings(&mut self, settings: Settings) -> &mut Self {
        self.settings = settings;
        self
    }

    /// Sets [`Settings::baud_rate`].
    #[doc(alias("cfsetspeed"))]
    pub fn baud_rate(&mut self, rate: u32) -> &mut Self {
        self.settings.baud_rate = rate;
        self
    }

    /// Sets [`Settings::input_baud_rate`].
    #[doc(alias("cfsetispeed"))]
    pub fn input_baud_rate(&mut self, rate: u32) -> &mut Self {
        self.settings.input_baud_rate = Some(rate);
        self
    }

    /// Sets [`Settings::data_bits`].
    #[doc(alias("CSIZE"))]
    pub fn data_bits(&mut self, bits: DataBits) -> &mut Self {
        self.settings.data_bits = bits;
        self
    }

    /// Sets [`Settings::parity`].
    #[doc(alias("PARENB", "PARODD", "CMSPAR"))]
    pub fn parity(&mut self, parity: Parity) -> &mut Self {
        self.settings.parity = parity;
        self
    }

    /// Sets [`Settings::stop_bits`].
    #[doc(alias("CSTOPB"))]
    pub fn stop_bits(&mut self, bits: StopBits) -> &mut Self {
        self.settings.stop_bits = bits;
        self
    }

    /// Sets [`Settings::local`].
    #[doc(alias("CLOCAL"))]
    pub fn local(&mut self, on: bool) -> &mut Self {
        self.settings.local = on;
        self
    }

    /// Sets [`Settings::receiver`].
    #[doc(alias("CREAD"))]
    pub fn receiver(&mut self, on: bool) -> &mut Self {
        self.settings.receiver = on;
        self
    }

    /// Sets [`Settings::hang_up_on_close`].
    #[doc(alias("HUPCL"))]
    pub fn hang_up_on_close(&mut self, on: bool) -> &mut Self {
        self.settings.hang_up_on_close = Some(on);
        self
    }

    /// Sets [`Settings::rts_cts`].
    #[doc(alias("CRTSCTS"))]
    pub fn rts_cts(&mut self, on: bool) -> &mut Self {
        self.settings.rts_cts = on;
        self
    }

    /// Sets [`Settings::xon_xoff`].
    #[doc(alias("IXON", "IXOFF"))]
    pub fn xon_xoff(&mut self, directions: XonXoff) -> &mut Self {
        self.settings.xon_xoff = directions;
        self
    }

    /// Sets [`Settings::xon_any`].
    #[doc(alias("IXANY"))]
    pub fn xon_any(&mut self, on: bool) -> &mut Self {
        self.settings.xon_any = on;
        self
    }

    /// Sets [`Settings::start_char`] and [`Settings::stop_char`].
    #[doc(alias("VSTART", "VSTOP"))]
    pub fn xon_xoff_chars(&mut self, start: u8, stop: u8) -> &mut Self {
        self.settings.start_char = start;
        self.settings.stop_char = stop;
        self
    }

    /// Whether to keep all others out, as by default, or to share with those who also share.
    ///
    /// Either way the port is locked with `flock`, and one on which someone has set TIOCEXCL is
    /// refused. An exclusive port sets TIOCEXCL itself, unless it is a pty.
    #[doc(alias("TIOCEXCL", "TIOCNXCL", "flock"))]
    pub fn exclusive(&mut self, on: bool) -> &mut Self {
        self.exclusive = on;
        self
    }

    /// Whether to throw away input that is already waiting. By default it is kept.
    pub fn discard_on_open(&mut self, on: bool) -> &mut Self {
        self.discard_on_open = on;
        self
    }

    /// Whether to put back, on close or drop, the settings that the port had before. Off by default.
    ///
    /// They go back once queued output has been sent, unless someone else has the port by then.
    /// A drop does this in the background, so [`close`](SerialPort::close) a port if the process
    /// is about to exit.
    pub fn restore_on_close(&mut self, on: bool) -> &mut Self {
        self.restore_on_close = on;
        self
    }

    /// Sets the level of DTR after opening. By default it is left as it is.
    ///
    /// Linux raises DTR inside `open(2)`, so `false` shortens that pulse but cannot prevent it.
    /// On a device without modem lines, such as a pty, the open fails with `Unsupported`.
    pub fn dtr(&mut self, level: bool) -> &mut Self {
        self.dtr = Some(level);
        self
    }

    /// Sets the level of RTS after opening, in the same step as [`dtr`](Self::dtr).
    pub fn rts(&mut self, level: bool) -> &mut Self {
        self.rts = Some(level);
        self
    }

    /// Whether settings that the driver did not take are an error, as they are by default.
    ///
    /// Turn this off for a driver that works but reports wrongly. It also covers later calls to
    /// [`configure`](SerialPort::configure).
    pub fn verify(&mut self, on: bool) -> &mut Self {
        self.policy.verify = on;
        self
    }

    /// Sets how long [`close`](SerialPort::close) waits beyond the time that the queued bytes
    /// need. The default is 5 seconds.
    pub fn close_grace(&mut self, grace: Duration) -> &mut Self {
        self.policy.close_grace = grace;
        self
    }

    /// Whether trace events show the bytes as well as their number. Off by default, since
    /// traffic carries PINs and passwords.
    pub fn trace_payloads(&mut self, on: bool) -> &mut Self {
        self.policy.trace_payloads = on;
        self
    }

    /// Opens the terminal at `path`, locks it, and applies the settings.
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
    /// If the runtime was built without I/O. On macOS and FreeBSD it needs time as well.
    pub fn open<P: AsRef<Path>>(
        &self,
        path: P,
    ) -> impl Future<Output = io::Result<SerialPort>> + Send + use<P> {
        let (options, path) = (self.clone(), path.as_ref().to_owned());
        async move {
            let opening = Tty::start_open(options, &path).await?;
            opening.commit(SerialPort::from_tty)
        }
    }

    /// Opens a port without a runtime, blocking the thread for as long as the driver takes.
    ///
    /// # Errors
    ///
    /// Those of [`open`](Self::open).
    pub fn open_tty(&self, path: impl AsRef<Path>) -> io::Result<Tty> {
        crate::worker::block_on(Tty::start_open(self.clone(), path.as_ref()))?.commit(Ok)
    }
}
