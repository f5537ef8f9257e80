//! The enums that [`Settings`](super::Settings) is made of.

/// The number of data bits in a character.
///
/// It converts to and from its number, as a `u8` or as text.
///
/// # Examples
///
/// Taking the framing from a program's own options:
///
/// ```
/// use stopbit::{DataBits, Parity, StopBits};
///
/// assert_eq!(DataBits::try_from(7)?, DataBits::Seven);
/// assert_eq!(Parity::try_from('e')?, "Even".parse()?);
/// assert_eq!(u8::from("two".parse::<StopBits>()?), 2);
/// # Ok::<(), stopbit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DataBits {
    /// Five bits.
    #[doc(alias = "CS5")]
    Five,
    /// Six bits.
    #[doc(alias = "CS6")]
    Six,
    /// Seven bits.
    #[doc(alias = "CS7")]
    Seven,
    /// Eight bits.
    #[doc(alias = "CS8")]
    Eight,
}

/// The parity bit of a character.
///
/// It converts to and from its letter, the `N` of `8N1`. It prints as its name in lower case, and
/// parses from its name or its letter in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Parity {
    /// No parity bit.
    None,
    /// The number of ones is odd.
    Odd,
    /// The number of ones is even.
    Even,
    /// Always one. Not on macOS or FreeBSD.
    Mark,
    /// Always zero. Not on macOS or FreeBSD.
    Space,
}

/// The number of stop bits after a character.
///
/// It converts to and from its number, as a `u8` or as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StopBits {
    /// One bit.
    One,
    /// Two bits. With five data bits, a 16550 and its kin send one and a half.
    Two,
}

/// The directions in which software flow control works.
///
/// It prints as its name in lower case, and parses from that in any case. `on` and `true` are
/// `Both`; `none` and `false` are `Off`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum XonXoff {
    /// START and STOP are ordinary bytes.
    Off,
    /// The far end can pause our output. Its START and STOP are not read as data.
    Output,
    /// We send STOP when our input queue fills, and START when it empties.
    Input,
    /// Both `Output` and `Input`.
    Both,
}

/// What becomes of a byte that arrives with a parity or framing error.
///
/// It prints as its name in lower case, and parses from that in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnError {
    /// It is read like any other byte. This is the default.
    Unchecked,
    /// It is dropped. On a Linux USB port this also sets IUCLC, without which the kernel ignores it.
    Drop,
    /// It is read as a zero.
    Zero,
    /// It is reported by [`read_event`](crate::SerialPort::read_event).
    Report,
}

/// What becomes of a received break.
///
/// It prints as its name in lower case, and parses from that in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnBreak {
    /// It is dropped. On a Linux USB port this also sets IUCLC, without which the kernel ignores it.
    Ignore,
    /// It is read as a zero. This is the default.
    Zero,
    /// It is reported by [`read_event`](crate::SerialPort::read_event).
    Report,
    /// It empties both queues, and sends SIGINT to the foreground processes of a session that
    /// has the port as its controlling terminal.
    Interrupt,
}

impl Parity {
    /// The parity that these termios flags select.
    pub(crate) fn from_flags(parenb: bool, cmspar: bool, parodd: bool) -> Self {
        match (parenb, cmspar, parodd) {
            (false, ..) => Self::None,
            (true, false, false) => Self::Even,
            (true, false, true) => Self::Odd,
            (true, true, false) => Self::Space,
            (true, true, true) => Self::Mark,
        }
    }
}

impl XonXoff {
    /// `output` is termios's IXON, and `input` its IXOFF.
    pub(crate) fn from_directions(output: bool, input: bool) -> Self {
        match (output, input) {
            (false, false) => Self::Off,
            (true, false) => Self::Output,
            (false, true) => Self::Input,
            (true, true) => Self::Both,
        }
    }
}

impl OnError {
    /// The policy that these termios flags select.
    pub(crate) fn from_flags(inpck: bool, ignpar: bool, parmrk: bool) -> Self {
        match (inpck, ignpar, parmrk) {
            (false, ..) => Self::Unchecked,
            (true, true, _) => Self::Drop,
            (true, false, true) => Self::Report,
            (true, false, false) => Self::Zero,
        }
    }
}

impl OnBreak {
    /// The policy that these termios flags select.
    pub(crate) fn from_flags(ignbrk: bool, brkint: bool, parmrk: bool) -> Self {
        match (ignbrk, brkint, parmrk) {
            (true, ..) => Self::Ignore,
            (false, true, _) => Self::Interrupt,
            (false, false, true) => Self::Report,
            (false, false, false) => Self::Zero,
        }
    }
}
