//! The enums that [`Settings`](super::Settings) is made of.

/// The number of data bits in a character.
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

impl DataBits {
    pub(super) const ALL: [Self; 4] = [Self::Five, Self::Six, Self::Seven, Self::Eight];

    pub(super) fn count(self) -> u8 {
        match self {
            Self::Five => 5,
            Self::Six => 6,
            Self::Seven => 7,
            Self::Eight => 8,
        }
    }
}

/// The parity bit of a character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Parity {
    /// No parity bit.
    None,
    /// The number of ones is odd.
    Odd,
    /// The number of ones is even.
    Even,
    /// Always one. Linux and Android only.
    Mark,
    /// Always zero. Linux and Android only.
    Space,
}

impl Parity {
    pub(super) const ALL: [Self; 5] = [Self::None, Self::Odd, Self::Even, Self::Mark, Self::Space];

    pub(super) fn letter(self) -> char {
        match self {
            Self::None => 'N',
            Self::Odd => 'O',
            Self::Even => 'E',
            Self::Mark => 'M',
            Self::Space => 'S',
        }
    }
}

/// The number of stop bits after a character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StopBits {
    /// One bit.
    One,
    /// Two bits. With five data bits, a 16550 and its kin send one and a half.
    Two,
}

impl StopBits {
    pub(super) const ALL: [Self; 2] = [Self::One, Self::Two];

    pub(super) fn count(self) -> u8 {
        match self {
            Self::One => 1,
            Self::Two => 2,
        }
    }
}

/// The directions in which software flow control works.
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
