//! Why an operation failed, in a form that a program can act on.

use std::fmt;

/// Why an operation failed, from [`Error::reason`](crate::Error::reason).
///
/// It says more than the [`ErrorKind`](std::io::ErrorKind), and unlike the message it is meant to
/// be matched. A failure that is [`Other`](Self::Other) today may get a variant of its own later.
///
/// # Examples
///
/// Finding out what the driver did with a setting:
///
/// ```
/// use stopbit::{Error, Reason};
///
/// fn speed_in_force(failure: &std::io::Error) -> Option<u32> {
///     match Error::of(failure)?.reason() {
///         Reason::Refused { field, got, .. } if field == "baud_rate" => got.parse().ok(),
///         _ => None,
///     }
/// }
/// assert_eq!(speed_in_force(&std::io::Error::other("not from a port")), None);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// No device has that name or matches that selector now. One may come.
    NoDevice,
    /// No device will ever have that name, because of the way it is written. The message says what
    /// is wrong with it.
    ImpossibleName,
    /// The path leads to something that is not a serial port.
    NotASerialPort,
    /// More than one port matches the selector.
    #[non_exhaustive]
    Ambiguous {
        /// For each of them, the text of a selector that matches it alone.
        selectors: Vec<String>,
    },
    /// The device's permissions admit a group that this process is not in.
    #[non_exhaustive]
    NotInGroup {
        /// The group's name, or its number if it has none.
        group: String,
    },
    /// The system denies access, and joining a group would not help. The message names the cause.
    AccessDenied,
    /// Something else is using the port.
    #[non_exhaustive]
    Locked {
        /// The process that has it, where the system shows that.
        holder: Option<Holder>,
    },
    /// The driver or the server did not take a setting.
    #[non_exhaustive]
    Refused {
        /// The setting, by the name of its field in [`Settings`](crate::Settings) or
        /// [`Rs485`](crate::Rs485) where it has one.
        field: String,
        /// The value that was asked for, as its `Debug` prints it.
        asked: String,
        /// The value that the device has in its place, in the same form.
        got: String,
    },
    /// The port, its driver or the system cannot do this at all.
    MissingCapability,
    /// stopbit was built without a Cargo feature that this needs.
    #[non_exhaustive]
    FeatureOff {
        /// The feature's name, such as `"net"`.
        feature: &'static str,
    },
    /// The path is a URL, and `Builder::allow_network` was not given.
    NetworkNotAllowed,
    /// A value is impossible, or text cannot be understood.
    InvalidValue,
    /// Output has stopped leaving. [`Error::unsent`](crate::Error::unsent) tells how much is left.
    Stalled,
    /// The device was unplugged, or the far end hung up.
    Disconnected,
    /// A port that reopens itself has lost its device, and perhaps some bytes. The next read or
    /// write can succeed.
    Gap,
    /// A plain read met a reported break.
    Break,
    /// A plain read met a byte with a parity or framing error.
    #[non_exhaustive]
    Damaged {
        /// The byte as it was received.
        byte: u8,
    },
    /// A plain read met an echo that is not what was sent.
    Collision,
    /// Another thread called `interrupt_reads` on the blocking port.
    Interrupted,
    /// No more is known than the error's kind and message say.
    Other,
}

/// A process that has a port open. It prints as `picocom (pid 4711)`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holder {
    /// The process id.
    pub pid: u32,
    /// The program's name, with control characters replaced. Linux keeps its first 15 bytes.
    pub name: Option<String>,
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{name} (pid {})", self.pid),
            None => write!(f, "pid {}", self.pid),
        }
    }
}
