//! The error that marks a gap in a reconnecting port's input or output.

use std::io::{self, ErrorKind};

use crate::Error;
use crate::discovery::Selector;

/// No other error has this operation, so it tells a gap from a hang-up that is final.
const OPERATION: &str = "go on without a gap";

pub(super) fn error(selector: &Selector) -> io::Error {
    let reason = format!("{selector} hung up, and bytes on their way may be lost");
    Error::new(ErrorKind::BrokenPipe, reason).during(OPERATION).into()
}

/// Whether `error` only marks a gap, so that the next read or write can succeed.
#[cfg(feature = "codec")]
pub(crate) fn is_gap(error: &io::Error) -> bool {
    Error::of(error).is_some_and(|error| error.operation() == OPERATION)
}
