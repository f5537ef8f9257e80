//! What holds for any stream that a dialog runs on.

use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::{BufMut, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::Error;

/// How many bytes are held for one direction of a stream, unless the caller sets another limit.
pub(super) const MAX_BUFFERED: usize = 4 << 20;
/// The room that is offered to one read.
const READ_SIZE: usize = 16 * 1024;

/// Reads once into `buf`, which must hold fewer than `max` bytes, and will hold no more than that.
/// The end of the stream is `UnexpectedEof`.
pub(super) fn poll_read_more(
    mut stream: Pin<&mut impl AsyncRead>,
    cx: &mut Context<'_>,
    buf: &mut BytesMut,
    max: usize,
) -> Poll<io::Result<()>> {
    // Reserving only when little room is left keeps the buffer from being replaced at each read.
    if buf.capacity() - buf.len() < READ_SIZE / 4 {
        buf.reserve(READ_SIZE);
    }
    let room = max - buf.len();
    let mut buf = buf.limit(room);
    Poll::Ready(match ready!(pin!(stream.read_buf(&mut buf)).poll(cx))? {
        0 => Err(ErrorKind::UnexpectedEof.into()),
        _ => Ok(()),
    })
}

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
