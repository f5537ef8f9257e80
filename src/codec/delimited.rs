//! How `Frames` uses the codecs whose frames end in a delimiter.

use std::io;

use bytes::BytesMut;
use tokio_util::codec::Decoder;

use super::frame::{BadFrame, Item};
use super::framing::{Ending, Split};
use super::splitter::Splitter;

/// A codec that finds its frames with a `Splitter`.
pub(super) trait Delimited: Decoder<Item = Item, Error = io::Error> {
    fn splitter(&mut self) -> &mut Splitter;
}

impl<C: Delimited> Split for C {
    fn split(&mut self, buf: &mut BytesMut, ending: Option<Ending>) -> io::Result<Option<Item>> {
        let frame = if self.splitter().skip_damaged(buf) { self.decode(buf)? } else { None };
        match ending.filter(|_| frame.is_none()) {
            None => Ok(frame),
            Some(Ending::Finished) if !self.splitter().is_damaged() => self.decode_eof(buf),
            Some(_) => Ok(self.splitter().rest(buf).map(|_| Err(BadFrame::Truncated))),
        }
    }

    fn mark_damaged(&mut self, buf: &mut BytesMut) -> Option<BadFrame> {
        self.splitter().mark_damaged(buf)
    }
}
