use std::io;

use bytes::{BufMut, Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

use super::delimited::Delimited;
use super::frame::{BadFrame, DEFAULT_MAX, cannot_encode, check_size};
use super::framing::Framing;
use super::splitter::{Delimiter, Limit, Splitter};

const END: u8 = 0xc0;
const ESC: u8 = 0xdb;
const ESC_END: u8 = 0xdc;
const ESC_ESC: u8 = 0xdd;

/// SLIP, as in RFC 1055.
///
/// A frame is sent between two END bytes, the first of which cuts off any noise before it. So SLIP
/// has no empty frames: they are skipped on input and refused on output. An escape followed by
/// anything but its two codes makes the frame [`Corrupt`](BadFrame::Corrupt).
#[derive(Clone, Debug)]
pub struct SlipCodec {
    splitter: Splitter,
    max: usize,
}

impl SlipCodec {
    /// Returns a SLIP codec.
    pub fn new() -> Self {
        Self { splitter: Splitter::new(Delimiter::Byte(END)), max: DEFAULT_MAX }
    }

    /// Sets the size of the largest frame, as decoded.
    #[must_use]
    pub fn max_frame_size(self, max: usize) -> Self {
        Self { max, ..self }
    }
}

impl Default for SlipCodec {
    fn default() -> Self {
        Self::new()
    }
}

fn unstuff(frame: &mut [u8]) -> Option<usize> {
    let (mut from, mut to) = (0, 0);
    while let Some(run) = memchr::memchr(ESC, &frame[from..]) {
        frame.copy_within(from..from + run, to);
        frame[to + run] = match *frame.get(from + run + 1)? {
            ESC_END => END,
            ESC_ESC => ESC,
            _ => return None,
        };
        (from, to) = (from + run + 2, to + run + 1);
    }
    frame.copy_within(from.., to);
    Some(to + frame.len() - from)
}

impl Decoder for SlipCodec {
    type Item = Result<Bytes, BadFrame>;
    type Error = io::Error;

    fn decode(&mut self, buf: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        // Only a frame of nothing but escapes is this long, so no more than that need be kept.
        let longest = self.max.saturating_mul(2);
        let stuffed = Limit { longest, kept: longest.max(1) };
        Ok(self.splitter.split_stuffed(buf, self.max, stuffed, unstuff))
    }

    fn decode_eof(&mut self, buf: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.decode(buf)?.or_else(|| self.splitter.rest(buf).map(|_| Err(BadFrame::Truncated))))
    }
}

impl<T: AsRef<[u8]>> Encoder<T> for SlipCodec {
    type Error = io::Error;

    fn encode(&mut self, frame: T, buf: &mut BytesMut) -> io::Result<()> {
        let frame = frame.as_ref();
        check_size(frame, self.max)?;
        if frame.is_empty() {
            return Err(cannot_encode("SLIP has no empty frames"));
        }
        buf.reserve(frame.len() + 2);
        buf.put_u8(END);
        for &byte in frame {
            match byte {
                END => buf.put_slice(&[ESC, ESC_END]),
                ESC => buf.put_slice(&[ESC, ESC_ESC]),
                _ => buf.put_u8(byte),
            }
        }
        buf.put_u8(END);
        Ok(())
    }
}

impl Framing for SlipCodec {}

impl Delimited for SlipCodec {
    fn splitter(&mut self) -> &mut Splitter {
        &mut self.splitter
    }
}
