//! Splitting a stream into frames at delimiters, in bounded memory and linear time.
//!
//! A decoder is called again each time that bytes arrive, so for linear time it must remember how
//! far it has searched. But between two calls the caller may clear the buffer or take bytes from
//! its front, and the decoder is not told. So an unfinished frame stays in the buffer, even one
//! that is being skipped, and what is remembered about it is compared with the buffer before it is
//! trusted. Comparing every byte would take quadratic time, so only a sample is compared, and the
//! whole buffer is searched before a frame is delivered.

use std::mem;
use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem::Finder;

use super::frame::BadFrame;

/// How many bytes at the front of the buffer are searched on every call.
const FRONT: usize = 256;
/// How many bytes are compared to recognise what an earlier call left.
const SAMPLE: usize = 32;

#[derive(Clone, Debug)]
pub(super) enum Delimiter {
    /// CR, LF or CR LF.
    Newline,
    Byte(u8),
    Bytes(Box<Finder<'static>>),
}

impl Delimiter {
    #[inline]
    pub(super) fn find(&self, bytes: &[u8]) -> Option<usize> {
        match self {
            Self::Newline => memchr::memchr2(b'\r', b'\n', bytes),
            Self::Byte(byte) => memchr::memchr(*byte, bytes),
            Self::Bytes(finder) => finder.find(bytes),
        }
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Bytes(finder) => finder.needle().len(),
            _ => 1,
        }
    }
}

/// The sizes that bound a frame as it is on the wire.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limit {
    /// The longest frame.
    pub(super) longest: usize,
    /// How many bytes of a frame that is too long stay in the buffer while the rest is skipped.
    pub(super) kept: usize,
}

impl Limit {
    /// Keeps one byte more than `longest`, so that a sound frame is never mistaken for the kept
    /// part of one that is too long.
    pub(super) fn new(longest: usize) -> Self {
        Self { longest, kept: longest.saturating_add(1) }
    }
}

/// The part at the front of the buffer that an earlier call searched without finding a delimiter.
#[derive(Clone, Debug)]
struct Searched {
    addresses: Range<usize>,
    tail: [u8; SAMPLE],
}

impl Searched {
    /// Returns `None` for a part so short that it is searched again anyway.
    fn new(bytes: &[u8]) -> Option<Self> {
        let tail = *bytes.last_chunk().filter(|_| bytes.len() > FRONT)?;
        let start = bytes.as_ptr().addr();
        Some(Self { addresses: start..start + bytes.len(), tail })
    }

    /// Returns how many of the searched bytes still seem to be at the front of `buf`.
    ///
    /// Comparing addresses shows how many bytes the caller has taken from the front. A buffer that
    /// was reallocated is searched again, which costs no more than copying it did.
    fn left_in(&self, buf: &[u8]) -> Option<usize> {
        let start = Some(buf.as_ptr().addr()).filter(|start| self.addresses.contains(start))?;
        let left = self.addresses.end - start;
        buf.get(..left)?.ends_with(&self.tail).then_some(left)
    }
}

/// Finds the frames for every codec whose frames end in a delimiter.
#[derive(Clone, Debug)]
pub(super) struct Splitter {
    pub(super) delimiter: Delimiter,
    searched: Option<Searched>,
    /// While a frame that was reported as too long is being skipped, a sample of the bytes that are
    /// kept of it. Otherwise empty.
    skipped: Vec<u8>,
    /// The last line ended in a CR with nothing after it, so an LF that comes next belongs to it.
    after_cr: bool,
    /// The current frame was reported as damaged, and `skip_damaged` has yet to find its end.
    is_damaged: bool,
}

impl Splitter {
    pub(super) fn new(delimiter: Delimiter) -> Self {
        Self { delimiter, searched: None, skipped: Vec::new(), after_cr: false, is_damaged: false }
    }

    /// Takes the next frame, without its delimiter, from `buf`.
    ///
    /// `prompt` gives the length of a frame that needs no delimiter, if its input starts with one.
    #[inline]
    pub(super) fn split(
        &mut self,
        buf: &mut BytesMut,
        limit: Limit,
        prompt: impl Fn(&Delimiter, &[u8]) -> Option<usize>,
    ) -> Option<Result<BytesMut, BadFrame>> {
        self.finish_cr_lf(buf);
        // The fast path: nothing is left over from an earlier call, and a whole frame has arrived.
        let is_plain = self.searched.is_none()
            && self.skipped.is_empty()
            && prompt(&self.delimiter, buf).is_none();
        match is_plain.then(|| self.delimiter.find(buf)) {
            Some(Some(end)) if end <= limit.longest => Some(Ok(self.take(buf, end))),
            _ => self.split_slow(buf, limit, prompt),
        }
    }

    /// The rest of `split`: prompts, unfinished frames, and frames that are too long.
    #[inline(never)]
    fn split_slow(
        &mut self,
        buf: &mut BytesMut,
        limit: Limit,
        prompt: impl Fn(&Delimiter, &[u8]) -> Option<usize>,
    ) -> Option<Result<BytesMut, BadFrame>> {
        loop {
            let searched = self.searched.take().and_then(|searched| searched.left_in(buf));
            let skipping = !self.skipped.is_empty()
                && buf.len() >= limit.kept
                && buf.starts_with(&self.skipped);
            self.skipped.clear();
            if let Some(length) = prompt(&self.delimiter, buf).filter(|_| !skipping) {
                return Some(Ok(buf.split_to(length)));
            }

            let undelimited = buf.len().saturating_sub(self.delimiter.len() - 1);
            let too_long = undelimited > limit.longest;
            let Some(end) = self.find(buf, searched.filter(|_| skipping || !too_long)) else {
                let mut left = undelimited;
                if too_long || skipping {
                    left = left.min(limit.kept);
                    buf.advance(undelimited - left);
                    self.skipped.extend_from_slice(&buf[..left.min(SAMPLE)]);
                }
                self.searched = Searched::new(&buf[..left]);
                return (too_long && !skipping).then_some(Err(BadFrame::TooLong));
            };

            let frame = self.take(buf, end);
            if !skipping || end < limit.kept {
                return Some(if end > limit.longest { Err(BadFrame::TooLong) } else { Ok(frame) });
            }
        }
    }

    /// Takes the frame that ends at `end`, and drops the delimiter after it.
    #[inline]
    fn take(&mut self, buf: &mut BytesMut, end: usize) -> BytesMut {
        let is_cr = matches!(self.delimiter, Delimiter::Newline) && buf[end] == b'\r';
        let has_lf = is_cr && buf.get(end + 1) == Some(&b'\n');
        self.after_cr = is_cr && buf.len() == end + 1;
        let mut frame = buf.split_to(end + self.delimiter.len() + usize::from(has_lf));
        frame.truncate(end);
        frame
    }

    /// Finds the first delimiter. If `searched` bytes are known to hold none, the whole buffer is
    /// searched only once a delimiter shows in the new bytes or in the first `FRONT`.
    #[inline]
    fn find(&self, buf: &[u8], searched: Option<usize>) -> Option<usize> {
        let lacks = |bytes| self.delimiter.find(bytes).is_none();
        // If the caller has changed the buffer, a delimiter may straddle the end of that part.
        match searched.map(|end| end.saturating_sub(self.delimiter.len() - 1)) {
            Some(end) if lacks(&buf[end..]) && lacks(&buf[..FRONT.min(buf.len())]) => None,
            _ => self.delimiter.find(buf),
        }
    }

    /// Drops the LF of a CR LF whose CR ended the previous line.
    #[inline]
    fn finish_cr_lf(&mut self, buf: &mut BytesMut) {
        if !buf.is_empty() && mem::take(&mut self.after_cr) && buf[0] == b'\n' {
            buf.advance(1);
        }
    }

    /// Takes what `split` has left at the end of the input, unless it has been reported already.
    pub(super) fn rest(&mut self, buf: &mut BytesMut) -> Option<BytesMut> {
        self.searched = None;
        let rest = buf.split();
        let is_reported = self.is_damaged || !self.skipped.is_empty();
        self.is_damaged = false;
        self.skipped.clear();
        (!is_reported && !rest.is_empty()).then_some(rest)
    }

    /// Drops the unfinished frame in `buf`, and returns the report for it, unless it has had one.
    pub(super) fn mark_damaged(&mut self, buf: &mut BytesMut) -> Option<BadFrame> {
        let is_reported = self.is_damaged || !self.skipped.is_empty();
        self.rest(buf);
        (self.is_damaged, self.after_cr) = (true, false);
        (!is_reported).then_some(BadFrame::Damaged)
    }

    pub(super) fn is_damaged(&self) -> bool {
        self.is_damaged
    }

    /// Drops what has arrived of the rest of a damaged frame. Returns whether `split` can go on.
    pub(super) fn skip_damaged(&mut self, buf: &mut BytesMut) -> bool {
        if self.is_damaged {
            let Some(end) = self.delimiter.find(buf) else {
                // The last bytes may be the start of a delimiter.
                buf.advance(buf.len().saturating_sub(self.delimiter.len() - 1));
                return false;
            };
            self.take(buf, end);
            self.is_damaged = false;
        }
        true
    }

    /// Takes the next frame that is not empty, and decodes it in place to at most `max` bytes.
    ///
    /// `unstuff` returns the decoded length, or `None` if the frame is corrupt.
    pub(super) fn split_stuffed(
        &mut self,
        buf: &mut BytesMut,
        max: usize,
        stuffed: Limit,
        unstuff: impl FnOnce(&mut [u8]) -> Option<usize>,
    ) -> Option<Result<Bytes, BadFrame>> {
        let frame = std::iter::from_fn(|| self.split(buf, stuffed, |_, _| None))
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
