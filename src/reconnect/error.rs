//! The errors of a reconnecting port.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use crate::discovery::Selector;
use crate::{Error, Reason};

/// Why a session ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum GapCause {
    HangUp,
    Silence(Duration),
}

/// The error that marks a gap in the input or output.
pub(super) fn gap(selector: &Selector, cause: GapCause) -> io::Error {
    let what = match cause {
        GapCause::HangUp => "hung up".to_owned(),
        GapCause::Silence(limit) => format!("was closed after a silence of {limit:?}"),
    };
    let reason = format!("{selector} {what}, and bytes on their way may be lost");
    Error::new(ErrorKind::BrokenPipe, reason)
        .because(Reason::Gap)
        .during("go on without a gap")
        .into()
}

/// Whether `error` only marks a gap, so that the next read or write can succeed.
#[cfg(feature = "codec")]
pub(crate) fn is_gap(error: &io::Error) -> bool {
    Error::of(error).is_some_and(|error| *error.reason() == Reason::Gap)
}

/// Copies an error, with its kind, its message and any [`Error`] inside.
pub(super) fn copy(error: &Arc<io::Error>) -> io::Error {
    match Error::of(error) {
        Some(ours) => ours.clone().into(),
        None => io::Error::new(error.kind(), error.clone()),
    }
}
