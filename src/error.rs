//! The one error type.

use std::fmt;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// What went wrong, on which port and during which operation.
///
/// Methods on a port return [`io::Error`]. Each one, apart from
/// [`WouldBlock`](ErrorKind::WouldBlock), carries an `Error`, which [`Error::of`] finds.
///
/// | kind | meaning |
/// | --- | --- |
/// | `NotFound` | There is no such path, or no device behind it. |
/// | `PermissionDenied` | The message names the device's group and how to join it. |
/// | `ResourceBusy` | Someone else has locked the port. |
/// | `InvalidInput` | The path is not a terminal, or a value is impossible. |
/// | `Unsupported` | The driver cannot do it. |
/// | `BrokenPipe` | The device hung up. This is final. |
/// | `TimedOut` | A close or a timed read ran out of time. |
/// | `InvalidData` | A plain read met a reported break, a damaged byte or a collision. Reading can go on. |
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
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    operation: &'static str,
    path: Option<PathBuf>,
    reason: String,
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

    pub(crate) fn new(kind: ErrorKind, reason: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            operation: "",
            path: None,
            reason: reason.into(),
            cause: None,
            unsent: None,
        }))
    }

    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidInput, reason)
    }

    pub(crate) fn unsupported(reason: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, reason)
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
    pub(crate) fn meaning(mut self, kind: ErrorKind, reason: impl Into<String>) -> Self {
        self.0.kind = kind;
        self.0.reason = reason.into();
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

    pub(crate) fn with_unsent(mut self, bytes: usize) -> Self {
        self.0.unsent = Some(bytes);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = self.path() {
            write!(f, "{}: ", path.display())?;
        }
        write!(f, "cannot {}", self.0.operation)?;
        if !self.0.reason.is_empty() {
            write!(f, ": {}", self.0.reason)?;
        }
        match &self.0.cause {
            Some(cause) => write!(f, ": {cause}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.0.cause.as_deref()?)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        io::Error::new(error.kind(), error)
    }
}
