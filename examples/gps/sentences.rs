//! Finding NMEA sentences among noise and binary messages.

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use stopbit::codec::LineCodec;
use tokio_util::codec::Decoder;

/// Lines, cut down to the valid sentence that ends each.
pub struct Sentences(LineCodec);

impl Sentences {
    /// Far more than any receiver sends, whatever the standard's 82 bytes.
    const LONGEST: usize = 64 * 1024;

    pub fn new() -> Self {
        // A sentence can end a line of any length, so `decode` bounds the memory instead.
        Self(LineCodec::new().max_frame_size(usize::MAX))
    }
}

impl Decoder for Sentences {
    type Item = Bytes;
    type Error = io::Error;

    fn decode(&mut self, buf: &mut BytesMut) -> io::Result<Option<Bytes>> {
        while let Some(line) = self.0.decode(buf)? {
            if let Some(sentence) = valid_sentence(line?) {
                return Ok(Some(sentence));
            }
        }
        if buf.len() > 2 * Self::LONGEST {
            buf.advance(buf.len() - Self::LONGEST);
            *self = Self::new();
        }
        Ok(None)
    }

    fn decode_eof(&mut self, buf: &mut BytesMut) -> io::Result<Option<Bytes>> {
        self.decode(buf)
    }
}

/// `$`, printable ASCII without `$` or `*`, then `*` and the XOR of those bytes in two hex digits.
fn valid_sentence(line: Bytes) -> Option<Bytes> {
    let sentence = line.slice(line.iter().rposition(|&byte| byte == b'$')?..);
    let [b'$', body @ .., b'*', high, low] = &sentence[..] else {
        return None;
    };
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let checksum = body.iter().fold(0, |sum, byte| sum ^ byte);
    let printable = body.iter().all(|&byte| (b' '..=b'~').contains(&byte) && byte != b'*');
    (printable && digit(high)? * 16 + digit(low)? == u32::from(checksum)).then_some(sentence)
}
