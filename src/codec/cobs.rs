use std::io;

use bytes::{BufMut, Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

use super::delimited::Delimited;
use super::frame::{BadFrame, DEFAULT_MAX, check_size};
use super::framing::Framing;
use super::splitter::{Delimiter, Limit, Splitter};

/// The most bytes in a block. A full block, unlike any other, is not followed by a zero.
const BLOCK: usize = 254;

/// Consistent Overhead Byte Stuffing, with a zero after each frame.
///
/// Extra zeros between frames are skipped. A frame that ends inside a block is
/// [`Corrupt`](BadFrame::Corrupt).
#[derive(Clone, Debug)]
pub struct CobsCodec {
    splitter: Splitter,
    max: usize,
}

impl CobsCodec {
    /// Returns a COBS codec.
    pub fn new() -> Self {
        Self { splitter: Splitter::new(Delimiter::Byte(0)), max: DEFAULT_MAX }
    }

    /// Sets the size of the largest frame, as decoded.
    #[must_use]
    pub fn max_frame_size(self, max: usize) -> Self {
        Self { max, ..self }
    }
}

impl Default for CobsCodec {
    fn default() -> Self {
        Self::new()
    }
}

/// `frame` holds no zeros, as the stream was split at them.
fn unstuff(frame: &mut [u8]) -> Option<usize> {
    let (mut from, mut to) = (0, 0);
    while let Some(&code) = frame.get(from) {
        let length = usize::from(code) - 1;
        let end = Some(from + 1 + length).filter(|&end| end <= frame.len())?;
        frame.copy_within(from + 1..end, to);
        (from, to) = (end, to + length);
        if length < BLOCK && from < frame.len() {
            frame[to] = 0;
            to += 1;
        }
    }
    Some(to)
}

impl Decoder for CobsCodec {
    type Item = Result<Bytes, BadFrame>;
    type Error = io::Error;

    fn decode(&mut self, buf: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        let stuffed = Limit::new(self.max.saturating_add(self.max / BLOCK + 1));
        Ok(self.splitter.split_stuffed(buf, self.max, stuffed, unstuff))
    }

    fn decode_eof(&mut self, buf: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.decode(buf)?.or_else(|| self.splitter.rest(buf).map(|_| Err(BadFrame::Truncated))))
    }
}

impl<T: AsRef<[u8]>> Encoder<T> for CobsCodec {
    type Error = io::Error;

    fn encode(&mut self, frame: T, buf: &mut BytesMut) -> io::Result<()> {
        let mut rest = frame.as_ref();
        check_size(rest, self.max)?;
        buf.reserve(rest.len() + rest.len() / BLOCK + 2);
        loop {
            let most = rest.len().min(BLOCK);
            let length = memchr::memchr(0, &rest[..most]).unwrap_or(most);
            buf.put_u8(length as u8 + 1);
            buf.put_slice(&rest[..length]);
            if length == rest.len() {
                buf.put_u8(0);
                return Ok(());
            }
            rest = &rest[length + usize::from(length < BLOCK)..];
        }
    }
}

impl Framing for CobsCodec {}

impl Delimited for CobsCodec {
    fn splitter(&mut self) -> &mut Splitter {
        &mut self.splitter
    }
}
