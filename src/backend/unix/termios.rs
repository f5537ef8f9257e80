//! The raw terminal attributes, for what [`Settings`](crate::Settings) does not cover.

use crate::backend::unix::sys::Flags;

/// A terminal's raw flag words and control characters.
///
/// Get one from [`termios`](crate::SerialPort::termios), edit it with the constants of the
/// `libc` crate, and pass it to [`set_termios`](crate::SerialPort::set_termios). The flag words
/// have the platform's `tcflag_t` as their type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Termios {
    /// The input modes.
    #[doc(alias("c_iflag", "IUCLC", "IMAXBEL", "IUTF8"))]
    pub input_flags: Flags,
    /// The output modes.
    #[doc(alias("c_oflag", "OLCUC", "ONOCR", "ONLRET", "OFILL", "OFDEL"))]
    #[doc(alias("NLDLY", "CRDLY", "TABDLY", "BSDLY", "VTDLY", "FFDLY"))]
    pub output_flags: Flags,
    /// The control modes. The speeds have fields of their own, and their bits here stay clear.
    #[doc(alias = "c_cflag")]
    pub control_flags: Flags,
    /// The local modes.
    #[doc(alias("c_lflag", "ISIG", "IEXTEN", "NOFLSH", "TOSTOP", "XCASE"))]
    #[doc(alias("ECHONL", "ECHOCTL", "ECHOPRT", "ECHOKE"))]
    pub local_flags: Flags,
    /// The control characters, indexed by `VINTR` and its kin. Spare entries at the end are zero.
    #[doc(alias("c_cc", "VINTR", "VQUIT", "VSUSP", "VEOL2"))]
    #[doc(alias("VWERASE", "VLNEXT", "VREPRINT", "VDISCARD"))]
    pub control_chars: [u8; 32],
    /// The input speed, in bits per second.
    #[doc(alias = "c_ispeed")]
    pub input_speed: u32,
    /// The output speed, in bits per second.
    #[doc(alias = "c_ospeed")]
    pub output_speed: u32,
}
