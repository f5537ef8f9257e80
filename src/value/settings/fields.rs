//! The `Settings` struct, and what can be worked out from it.

use std::time::Duration;

use super::choices::{DataBits, OnBreak, OnError, Parity, StopBits, XonXoff};

/// The speed, framing, flow control and text handling of a port.
///
/// The default is 9600 8N1, raw, with no flow control.
///
/// # Text form
///
/// A speed, and optionally the framing and options: `115200`, `19200 7E2` or `9600-8-N-1 rtscts`.
/// Each field below names its option. The spellings of other tools and of data sheets are read
/// too: `9600n81,local`, `115200n8r`, `baud=9600 parity=N data=8 stop=1`, `9600 cs7 parenb -echo`,
/// `115.2 kbaud, 8 data bits, no parity`. Order and letter case do not matter.
///
/// [`Display`](std::fmt::Display) prints a form that parses back to an equal value, in this
/// release and all later ones.
///
/// # Examples
///
/// Taking settings from a command line:
///
/// ```
/// use stopbit::{Parity, Settings};
///
/// let settings: Settings = "19200,e,7,2 RTSCTS".parse()?;
/// assert_eq!(settings.parity, Parity::Even);
/// assert_eq!(settings.to_string(), "19200 7E2 rtscts");
/// # Ok::<(), stopbit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Settings {
    /// Bits per second: any rate that the driver takes. Zero cannot be set, and is reported only
    /// after [`hang_up`](crate::SerialPort::hang_up).
    #[doc(alias("cfsetospeed", "cfgetospeed", "cfsetspeed", "CBAUD", "BOTHER", "IOSSIOSPEED"))]
    pub baud_rate: u32,
    /// The input speed, where it differs from `baud_rate`. Few drivers have one. Text: `ispeed=1200`.
    #[doc(alias("cfsetispeed", "cfgetispeed", "CIBAUD"))]
    pub input_baud_rate: Option<u32>,
    /// The size of a character.
    #[doc(alias = "CSIZE")]
    pub data_bits: DataBits,
    /// The parity bit. It is checked on input only if [`on_error`](Self::on_error) says so.
    #[doc(alias("PARENB", "PARODD", "CMSPAR"))]
    pub parity: Parity,
    /// The number of stop bits.
    #[doc(alias = "CSTOPB")]
    pub stop_bits: StopBits,
    /// Whether the carrier is ignored, as it is by default. If not, losing DCD is a hang-up.
    /// Text: `noclocal`.
    #[doc(alias = "CLOCAL")]
    pub local: bool,
    /// Whether the receiver is on, as it is by default. Text: `nocread`.
    #[doc(alias = "CREAD")]
    pub receiver: bool,
    /// Whether the last close lowers DTR and RTS. `None`, the default, leaves this as it is.
    /// Settings read from a port always hold `Some`. Text: `hupcl`, `nohupcl`.
    #[doc(alias = "HUPCL")]
    pub hang_up_on_close: Option<bool>,
    /// Hardware flow control. Text: `rtscts`.
    #[doc(alias = "CRTSCTS")]
    pub rts_cts: bool,
    /// Software flow control. Text: `xonxoff`, `ixon`, `ixoff`.
    #[doc(alias("IXON", "IXOFF"))]
    pub xon_xoff: XonXoff,
    /// Whether any received character restarts output after a STOP. Text: `ixany`.
    #[doc(alias = "IXANY")]
    pub xon_any: bool,
    /// The START character, XON by default. Text: `start=0x11`.
    ///
    /// A Unix terminal that has no START or STOP, as after `stty start undef`, shows 0 here or in
    /// `stop_char` (0xff on macOS and FreeBSD). With neither, `xon_xoff` reads as `Off`.
    #[doc(alias = "VSTART")]
    pub start_char: u8,
    /// The STOP character, XOFF by default. Text: `stop=0x13`.
    #[doc(alias = "VSTOP")]
    pub stop_char: u8,
    /// What becomes of a byte with a parity or framing error. Text: `errors=report`.
    #[doc(alias("INPCK", "IGNPAR", "PARMRK"))]
    pub on_error: OnError,
    /// What becomes of a received break. Text: `breaks=report`.
    ///
    /// The kernel has one flag for reporting errors and breaks, so one of them cannot be
    /// reported while the other is read as zero.
    #[doc(alias("IGNBRK", "BRKINT"))]
    pub on_break: OnBreak,
    /// Whether the top bit of each received byte is cleared. Text: `istrip`.
    #[doc(alias = "ISTRIP")]
    pub strip_high_bit: bool,
    /// Whether the kernel edits input and delivers it a line at a time. Linux cuts a line to
    /// 4095 bytes. Text: `icanon`.
    #[doc(alias = "ICANON")]
    pub canonical: bool,
    /// A character that ends a canonical line, as NL does. None by default. Text: `eol=0x0d`.
    #[doc(alias = "VEOL")]
    pub eol_char: Option<u8>,
    /// The character that delivers a canonical line without an ending; on an empty line a read
    /// returns 0. Ctrl-D by default. Text: `eof=0x04`, `eof=off`.
    #[doc(alias = "VEOF")]
    pub eof_char: Option<u8>,
    /// The character that erases the one before it in a canonical line. DEL by default.
    /// Text: `erase=0x7f`, `erase=off`.
    #[doc(alias = "VERASE")]
    pub erase_char: Option<u8>,
    /// The character that erases a canonical line. Ctrl-U by default. Text: `kill=0x15`, `kill=off`.
    #[doc(alias = "VKILL")]
    pub kill_char: Option<u8>,
    /// Whether a received CR is read as NL. Text: `icrnl`.
    #[doc(alias = "ICRNL")]
    pub input_cr_to_nl: bool,
    /// Whether a received NL is read as CR. Text: `inlcr`.
    #[doc(alias = "INLCR")]
    pub input_nl_to_cr: bool,
    /// Whether a received CR is dropped. This wins over `input_cr_to_nl`. Text: `igncr`.
    #[doc(alias = "IGNCR")]
    pub input_drop_cr: bool,
    /// Whether a written NL is sent as CR NL. Text: `onlcr`.
    #[doc(alias("ONLCR", "OPOST"))]
    pub output_nl_to_crnl: bool,
    /// Whether a written CR is sent as NL. Text: `ocrnl`.
    #[doc(alias = "OCRNL")]
    pub output_cr_to_nl: bool,
    /// Whether the kernel sends back what it receives. Text: `echo`.
    #[doc(alias("ECHO", "ECHOE", "ECHOK"))]
    pub echo: bool,
}

impl Settings {
    /// Returns settings for `baud_rate`, 8N1, raw, with no flow control.
    #[doc(alias = "cfmakeraw")]
    pub const fn new(baud_rate: u32) -> Self {
        Self {
            baud_rate,
            input_baud_rate: None,
            data_bits: DataBits::Eight,
            parity: Parity::None,
            stop_bits: StopBits::One,
            local: true,
            receiver: true,
            hang_up_on_close: None,
            rts_cts: false,
            xon_xoff: XonXoff::Off,
            xon_any: false,
            start_char: 0x11,
            stop_char: 0x13,
            on_error: OnError::Unchecked,
            on_break: OnBreak::Zero,
            strip_high_bit: false,
            canonical: false,
            eol_char: None,
            eof_char: Some(0x04),
            erase_char: Some(0x7f),
            kill_char: Some(0x15),
            input_cr_to_nl: false,
            input_nl_to_cr: false,
            input_drop_cr: false,
            output_nl_to_crnl: false,
            output_cr_to_nl: false,
            echo: false,
        }
    }

    /// Returns the time that one character takes to send, with its start, parity and stop bits.
    ///
    /// The time is rounded up to a nanosecond, and is zero when `baud_rate` is.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(stopbit::Settings::new(10_000).char_time().as_micros(), 1000);
    /// ```
    pub fn char_time(&self) -> Duration {
        let parity = u8::from(self.parity != Parity::None);
        let bits = 1 + u8::from(self.data_bits) + parity + u8::from(self.stop_bits);
        match u64::from(self.baud_rate) {
            0 => Duration::ZERO,
            rate => Duration::from_nanos((u64::from(bits) * 1_000_000_000).div_ceil(rate)),
        }
    }

    /// Returns the silence that ends a Modbus RTU frame: 3.5 characters, or 1750 µs above
    /// 19200 baud. Pass it to [`read_until_idle`](crate::SerialPort::read_until_idle).
    ///
    /// # Examples
    ///
    /// ```
    /// let settings: stopbit::Settings = "9600 8E1".parse()?;
    /// assert_eq!(settings.modbus_gap().as_micros(), 4010);
    /// # Ok::<(), stopbit::Error>(())
    /// ```
    pub fn modbus_gap(&self) -> Duration {
        if self.baud_rate > 19_200 {
            Duration::from_micros(1750)
        } else {
            (self.char_time() * 7 + Duration::from_nanos(1)) / 2
        }
    }

    /// Whether a STOP from the far end pauses our output.
    pub(crate) fn obeys_stop(&self) -> bool {
        matches!(self.xon_xoff, XonXoff::Output | XonXoff::Both)
    }

    /// Whether the far end can pause our output at all.
    pub(crate) fn can_pause(&self) -> bool {
        self.rts_cts || self.obeys_stop()
    }

    /// The time that `bytes` characters take to send.
    pub(crate) fn time_to_send(&self, bytes: usize) -> Duration {
        self.char_time().saturating_mul(u32::try_from(bytes).unwrap_or(u32::MAX))
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new(9600)
    }
}
