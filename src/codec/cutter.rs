//! Cutting a stream at delimiters, in bounded memory and linear time.

use std::mem;

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem::Finder;

use super::BadFrame;

#[derive(Clone, Debug)]
pub(super) enum Delimiter {
    /// CR, LF or CR LF.
    Newline,
    Byte(u8),
    Bytes(Box<Finder<'static>>),
}

impl Delimiter {
    pub(super) fn find(&self, bytes: &[u8]) -> Option<usize> {
        match self {
            Self::Newline => memchr::memchr2(b'\r', b'\n', bytes),
            Self::Byte(byte) => memchr::memchr(*byte, bytes),
            Self::Bytes(finder) => finder.find(bytes),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Bytes(finder) => finder.needle().len(),
            _ => 1,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Cutter {
    pub(super) delimiter: Delimiter,
    /// No delimiter starts in this many bytes at the front of the buffer.
    searched: usize,
    /// The current frame has been reported as too long.
    skipping: bool,
    /// The last line ended in CR, so an LF that comes next belongs to it.
    after_cr: bool,
}

impl Cutter {
    pub(super) fn new(delimiter: Delimiter) -> Self {
        Self { delimiter, searched: 0, skipping: false, after_cr: false }
    }

    /// Takes the next frame, of at most `max` bytes and without its delimiter, from `buf`.
    #[inline]
    pub(super) fn cut(
        &mut self,
        buf: &mut BytesMut,
        max: usize,
    ) -> Option<Result<BytesMut, BadFrame>> {
        loop {
            if !buf.is_empty() && mem::take(&mut self.after_cr) && buf[0] == b'\n' {
                buf.advance(1);
            }
            let from = mem::take(&mut self.searched).min(buf.len());
            let Some(offset) = self.delimiter.find(&buf[from..]) else {
                let searched = buf.len().saturating_sub(self.delimiter.len() - 1);
                if searched <= max && !self.skipping {
                    self.searched = searched;
                    return None;
                }
                buf.advance(searched);
                return (!mem::replace(&mut self.skipping, true)).then_some(Err(BadFrame::TooLong));
            };
            let frame = buf.split_to(from + offset);
            self.after_cr = matches!(self.delimiter, Delimiter::Newline) && buf[0] == b'\r';
            buf.advance(self.delimiter.len());
            if !mem::take(&mut self.skipping) {
                return Some(if frame.len() > max { Err(BadFrame::TooLong) } else { Ok(frame) });
            }
        }
    }

    /// Takes what is left at the end of the input, unless it has been reported already.
    pub(super) fn rest(&mut self, buf: &mut BytesMut) -> Option<BytesMut> {
        self.searched = 0;
        let rest = buf.split();
        (!mem::take(&mut self.skipping) && !rest.is_empty()).then_some(rest)
    }

    /// Takes the next frame that is not empty, and decodes it in place to at most `max` bytes.
    ///
    /// `unstuff` returns the decoded length, or `None` if the frame is corrupt.
    pub(super) fn cut_stuffed(
        &mut self,
        buf: &mut BytesMut,
        max: usize,
        max_stuffed: usize,
        unstuff: impl FnOnce(&mut [u8]) -> Option<usize>,
    ) -> Option<Result<Bytes, BadFrame>> {
        let frame = std::iter::from_fn(|| self.cut(buf, max_stuffed))
            .find(|frame| !frame.as_ref().is_ok_and(BytesMut::is_empty))?;
        Some(frame.and_then(|mut frame| match unstuff(&mut frame) {
            None => Err(BadFrame::Corrupt),
            Some(length) if length > max => Err(BadFrame::TooLong),
            Some(length) => {
                frame.truncate(length);
                Ok(frame.freeze())
            }
        }))
    }
}
