//! The one error type.

use std::fmt;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::value::Reason;

/// What went wrong, on which port and during which operation.
///
/// Methods on a port return [`io::Error`]. Each one, apart from
/// [`WouldBlock`](ErrorKind::WouldBlock), carries an `Error`, which [`Error::of`] finds.
///
/// | kind | meaning |
/// | --- | --- |
/// | `NotFound` | There is no such path, no device behind it, no match for a selector, or no server at a URL. |
/// | `PermissionDenied` | The system denies access. The message names the cause and the cure. |
/// | `ResourceBusy` | Something else is using the port, or the line that was to be set. |
/// | `InvalidInput` | The path is not a serial port, a value or a text is invalid, or a selector has several matches. |
/// | `Unsupported` | A setting was refused, or the port or this build of the crate cannot do it. |
/// | `BrokenPipe` | The device hung up. This is final, except on a port that reopens itself. |
/// | `TimedOut` | A time limit passed, output stalled, or a device or a server did not answer. |
/// | `InvalidData` | A plain read met a reported break, a damaged byte or a collision. Reading can go on. |
/// | `QuotaExceeded` | A console or a client has reached its limit on what it holds. |
///
/// Any other failure of a system call keeps the kind that the standard library gives it.
/// [`reason`](Self::reason) tells more than the kind does.
///
/// `Display` and `Debug` both print one sentence, which ends with the system's own error if there
/// is one. So that a report does not print that twice, [`source`](std::error::Error::source) does
/// not return it; [`raw_os_error`](Self::raw_os_error) gives its number.
///
/// # Examples
///
/// Getting the errno:
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let missing = if cfg!(windows) { "COM999" } else { "/dev/no-such-port" };
/// let failure = stopbit::SerialPort::open(missing, 9600).await.unwrap_err();
/// let error = stopbit::Error::of(&failure).unwrap();
/// assert_eq!(error.operation(), "open");
/// assert_eq!(error.raw_os_error(), Some(2));
/// # }
/// ```
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    operation: &'static str,
    path: Option<PathBuf>,
    message: String,
    /// `None` stands for the reason that `kind` implies.
    reason: Option<Reason>,
    /// The system call that gave `cause`, or nothing.
    call: &'static str,
    cause: Option<Arc<io::Error>>,
    unsent: Option<usize>,
}

impl Error {
    /// Returns the `Error` inside `error`, if it came from this crate.
    pub fn of(error: &io::Error) -> Option<&Error> {
        error.get_ref()?.downcast_ref()
    }

    /// Returns the kind, which the surrounding [`io::Error`] shares.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns why the operation failed, in a form that a program can match.
    pub fn reason(&self) -> &Reason {
        self.0.reason.as_ref().unwrap_or(match self.0.kind {
            ErrorKind::BrokenPipe => &Reason::Disconnected,
            ErrorKind::InvalidInput => &Reason::InvalidValue,
            ErrorKind::NotFound => &Reason::NoDevice,
            ErrorKind::PermissionDenied => &Reason::AccessDenied,
            ErrorKind::ResourceBusy => &Reason::Locked { holder: None },
            ErrorKind::Unsupported => &Reason::MissingCapability,
            _ => &Reason::Other,
        })
    }

    /// Returns whether a port that was open has lost its device: it was unplugged, or the far end
    /// hung up. That includes the [gap](Reason::Gap) of a port that reopens itself. An open that finds no device is [`Reason::NoDevice`] instead.
    ///
    /// # Examples
    ///
    /// Telling a lost device from another broken pipe, such as a closed standard output:
    ///
    /// ```
    /// use std::io::{self, ErrorKind};
    /// use stopbit::Error;
    ///
    /// let device_is_gone = |error: &io::Error| Error::of(error).is_some_and(Error::is_disconnected);
    /// assert!(!device_is_gone(&ErrorKind::BrokenPipe.into()));
    /// ```
    pub fn is_disconnected(&self) -> bool {
        matches!(self.reason(), Reason::Disconnected | Reason::Gap)
    }

    /// Returns what was being done, such as `"open"` or `"drain"`. The words are for people.
    pub fn operation(&self) -> &str {
        self.0.operation
    }

    /// Returns the path of the port, if the error concerns one.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// Returns the operating system's error number, if a system call failed.
    #[doc(alias = "errno")]
    pub fn raw_os_error(&self) -> Option<i32> {
        self.0.cause.as_ref()?.raw_os_error()
    }

    /// Returns how many queued bytes a [`close`](crate::SerialPort::close) gave up on.
    pub fn unsent(&self) -> Option<usize> {
        self.0.unsent
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            operation: "",
            path: None,
            message: message.into(),
            reason: None,
            call: "",
            cause: None,
            unsent: None,
        }))
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    pub(crate) fn unsupported(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    /// Unwraps one of our errors, or wraps a foreign one as the cause.
    pub(crate) fn from_io(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|cause: io::Error| {
            let mut error = Self::new(cause.kind(), "");
            error.0.cause = Some(Arc::new(cause));
            error
        })
    }

    /// Says what the cause means for a serial port.
    pub(crate) fn meaning(mut self, kind: ErrorKind, message: impl Into<String>) -> Self {
        self.0.kind = kind;
        self.0.message = message.into();
        self
    }

    /// Whether `other` reports the same failure, whatever the wording of the two.
    #[cfg(feature = "reconnect")]
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        (self.kind(), self.reason(), self.raw_os_error())
            == (other.kind(), other.reason(), other.raw_os_error())
            && (self.operation(), self.path()) == (other.operation(), other.path())
    }

    /// Adds a clause to the message.
    #[cfg_attr(not(unix), allow(dead_code))]
    pub(crate) fn adding(mut self, clause: &str) -> Self {
        if !self.0.message.is_empty() {
            self.0.message += "; ";
        }
        self.0.message += clause;
        self
    }

    /// Gives the error a reason other than the one that its kind implies.
    pub(crate) fn because(mut self, reason: Reason) -> Self {
        self.0.reason = Some(reason);
        self
    }

    /// Names the system call that failed.
    #[cfg(unix)]
    pub(crate) fn in_call(mut self, call: &'static str) -> Self {
        self.0.call = call;
        self
    }

    pub(crate) fn during(mut self, operation: &'static str) -> Self {
        self.0.operation = operation;
        self
    }

    pub(crate) fn at(mut self, path: &Path) -> Self {
        self.0.path = Some(path.to_owned());
        self
    }

    /// Records how many bytes a stall has left behind.
    pub(crate) fn with_unsent(mut self, bytes: usize) -> Self {
        self.0.unsent = Some(bytes);
        if self.0.kind == ErrorKind::TimedOut { self.because(Reason::Stalled) } else { self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = self.path() {
            write!(f, "{}: ", path.display())?;
        }
        write!(f, "cannot {}", self.0.operation)?;
        for part in [&self.0.message, self.0.call].iter().filter(|part| !part.is_empty()) {
            write!(f, ": {part}")?;
        }
        match &self.0.cause {
            Some(cause) => write!(f, ": {cause}"),
            None => Ok(()),
        }
    }
}

/// The same as `Display`, because this is what a `main` that returns the error prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        // `Display` has printed the cause, so the chain goes on from the cause's own source.
        self.0.cause.as_deref()?.source()
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        io::Error::new(error.kind(), error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failed_open() -> io::Error {
        let error = Error::from_io(io::Error::from_raw_os_error(2));
        error.during("open").at(Path::new("/dev/x")).into()
    }

    #[test]
    fn a_chain_of_sources_shows_the_cause_once() {
        let error = failed_open();
        let first: &dyn std::error::Error = &error;
        let chain = std::iter::successors(Some(first), |error| error.source());
        let report = String::from_iter(chain.map(ToString::to_string));
        assert_eq!(report.matches("(os error 2)").count(), 1, "{report}");
        assert_eq!(Error::of(&error).unwrap().raw_os_error(), Some(2));
    }

    #[test]
    fn main_prints_a_sentence() {
        let error = failed_open();
        assert!(format!("{error:?}").contains(&error.to_string()), "{error:?}");
    }

    #[test]
    fn the_reason_follows_the_kind_unless_one_is_given() {
        let error = Error::from_io(ErrorKind::BrokenPipe.into());
        assert!(error.is_disconnected());
        assert!(!error.clone().because(Reason::Other).is_disconnected());
        assert!(!error.meaning(ErrorKind::ConnectionAborted, "").is_disconnected());
        assert_eq!(*Error::new(ErrorKind::TimedOut, "").with_unsent(3).reason(), Reason::Stalled);
    }
}
