//! What every codec shares: the item that it yields, and the limit on a frame's size.

use std::{fmt, io};

use bytes::Bytes;

use crate::Error;

pub(super) type Item = Result<Bytes, BadFrame>;

pub(super) const DEFAULT_MAX: usize = 64 * 1024;

/// Takes the place of one frame that could not be decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BadFrame {
    /// It passed the maximum size. The rest of it is skipped.
    TooLong,
    /// Its encoding is invalid.
    Corrupt,
    /// The input ended in the middle of it.
    Truncated,
    /// The port reported a damaged byte, a break or a collision inside it. Only
    /// [`Frames`](super::Frames) can tell.
    Damaged,
    /// A [`PacketCodec`](super::PacketCodec) is skipping bytes that start no frame: noise, or a
    /// frame with a wrong checksum.
    Noise,
}

impl fmt::Display for BadFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooLong => "the frame is too long",
            Self::Corrupt => "the frame is corrupt",
            Self::Truncated => "the input ended inside a frame",
            Self::Damaged => "a byte of the frame was damaged on the line",
            Self::Noise => "bytes that belong to no sound frame were skipped",
        })
    }
}

impl std::error::Error for BadFrame {}

impl From<BadFrame> for io::Error {
    fn from(bad: BadFrame) -> Self {
        io::Error::new(io::ErrorKind::InvalidData, bad)
    }
}

pub(super) fn cannot_encode(reason: impl Into<String>) -> io::Error {
    Error::invalid(reason).during("encode the frame").into()
}

pub(super) fn check_size(frame: &[u8], max: usize) -> io::Result<()> {
    if frame.len() > max {
        return Err(cannot_encode(format!("it has {} bytes, and the most is {max}", frame.len())));
    }
    Ok(())
}
