//! What holds for any stream that a dialog runs on.

use std::io::{self, ErrorKind};

use crate::Error;

/// Wraps a stream's error. Streams have several ways to say that the far end has gone, and all of
/// them become `BrokenPipe`, which is how a port says it.
pub(super) fn as_hang_up(error: io::Error) -> Error {
    let (kind, error) = (error.kind(), Error::from_io(error));
    match kind {
        ErrorKind::UnexpectedEof
        | ErrorKind::WriteZero
        | ErrorKind::ConnectionReset
        | ErrorKind::ConnectionAborted => {
            error.meaning(ErrorKind::BrokenPipe, "the device hung up")
        }
        _ => error,
    }
}
