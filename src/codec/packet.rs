//! Frames that a caller's function recognises.

use std::collections::VecDeque;
use std::{fmt, io};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio_util::codec::{Decoder, Encoder};

use super::frame::{BadFrame, DEFAULT_MAX, Item};
use super::framing::{Ending, Framing, Split};

/// What a [`PacketCodec`]'s function finds at the start of the bytes that it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scan {
    /// A sound frame of this many bytes starts here.
    Frame(usize),
    /// A frame may start here, but more bytes are needed to tell.
    Incomplete,
    /// Like `Incomplete`, where the frame would have at least this many bytes in all. If that is
    /// over the maximum size, the codec moves on without waiting for them.
    Needs(usize),
    /// No frame starts here: the sync bytes or the checksum are wrong, say.
    NoFrame,
}

/// Binary frames, such as UBX or RTCM messages, found by a function of yours.
///
/// The function is given the bytes from a possible start of a frame onwards, never none and never
/// more than the maximum frame size, and answers with a [`Scan`]. After [`Scan::NoFrame`] the
/// search goes on from the very next byte, so a sound frame is found even if noise before it
/// looked like a header. [`PacketFormat`](super::PacketFormat) has the usual function ready-made.
///
/// Frames are delivered whole, with their headers and checksums, and are sent as they are given.
///
/// # Skipped bytes
///
/// Each run of bytes that belong to no frame is reported once, as soon as it starts: usually as
/// [`BadFrame::Noise`]. [`skipped`](Self::skipped) counts the bytes.
///
/// Noise that looks like the header of a long frame holds up the frames behind it until that many
/// bytes have come, and costs one checksum over them. So set
/// [`max_frame_size`](Self::max_frame_size) to what the device really sends. If it can fall silent,
/// [`Frames::idle_gap`](super::Frames::idle_gap) ends the wait too.
///
/// # Examples
///
/// Finding a sensor's four-byte readings, which start with `0xff` and end with a sum:
///
/// ```
/// use stopbit::codec::{BadFrame, PacketCodec, Scan};
/// use tokio_util::codec::Decoder;
///
/// let mut codec = PacketCodec::new(|bytes: &[u8]| match *bytes {
///     [0xff, high, low, sum, ..] if high.wrapping_add(low) == sum => Scan::Frame(4),
///     [0xff, ..] if bytes.len() < 4 => Scan::Incomplete,
///     _ => Scan::NoFrame,
/// });
/// let mut received = b"\xff\x07\xff\x01\x02\x03"[..].into();
/// assert_eq!(codec.decode(&mut received)?, Some(Err(BadFrame::Noise)));
/// assert_eq!(codec.decode(&mut received)?, Some(Ok(b"\xff\x01\x02\x03"[..].into())));
/// assert_eq!(codec.skipped(), 2);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
pub struct PacketCodec<F = fn(&[u8]) -> Scan> {
    scan: F,
    max: usize,
    /// Whether bytes have been skipped, and reported, since the last frame.
    is_skipping: bool,
    skipped: u64,
    /// The position in the stream of the buffer's first byte.
    position: u64,
    /// The positions in the stream of the damaged bytes that are still in the buffer, in order.
    damaged: VecDeque<u64>,
}

impl<F: FnMut(&[u8]) -> Scan> PacketCodec<F> {
    /// Returns a codec for the frames that `scan` recognises.
    ///
    /// A [`Scan::Frame`] that is longer than the bytes given counts as [`Scan::Needs`], and an
    /// empty one as [`Scan::NoFrame`].
    pub fn new(scan: F) -> Self {
        let damaged = VecDeque::new();
        Self { scan, max: DEFAULT_MAX, is_skipping: false, skipped: 0, position: 0, damaged }
    }

    /// Sets the size of the largest frame that is received, with its header and checksum.
    #[must_use]
    pub fn max_frame_size(self, max: usize) -> Self {
        Self { max: max.max(1), ..self }
    }

    /// Returns how many bytes have been thrown away so far because they were in no sound frame.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// Takes the next item from `buf`. With `is_last`, no more bytes will be added to it.
    fn next(&mut self, buf: &mut BytesMut, is_last: bool) -> Option<Item> {
        let mut start: usize = 0;
        let found = loop {
            let bytes = &buf[start..buf.len().min(start.saturating_add(self.max))];
            if bytes.is_empty() {
                break None;
            }
            let needed = match (self.scan)(bytes) {
                Scan::NoFrame | Scan::Frame(0) => None,
                Scan::Frame(length) if length <= bytes.len() => break Some(Ok(length)),
                Scan::Frame(length) | Scan::Needs(length) => Some(length.max(bytes.len() + 1)),
                Scan::Incomplete => Some(bytes.len() + 1),
            };
            let reason = match needed {
                None => BadFrame::Noise,
                Some(length) if length > self.max => BadFrame::TooLong,
                Some(_) if is_last => BadFrame::Truncated,
                Some(_) => break None,
            };
            start += 1;
            if !self.is_skipping {
                self.is_skipping = true;
                // `Frames` reads on only when `scan` wants more bytes, so a damaged byte in the
                // buffer is part of what `scan` has now rejected.
                break Some(Err(if self.damaged.is_empty() { reason } else { BadFrame::Damaged }));
            }
        };
        buf.advance(start);
        self.skipped += start as u64;
        self.pass(start);
        if is_last && found.is_none() {
            self.is_skipping = false;
        }
        Some(found?.and_then(|length| self.take(buf, length)))
    }

    /// Takes the frame of `length` bytes at the front of `buf`.
    fn take(&mut self, buf: &mut BytesMut, length: usize) -> Item {
        let frame = buf.split_to(length).freeze();
        self.is_skipping = false;
        if self.pass(length) {
            self.skipped += length as u64;
            return Err(BadFrame::Damaged);
        }
        Ok(frame)
    }

    /// Records that `count` bytes have left the buffer, and returns whether any was damaged.
    fn pass(&mut self, count: usize) -> bool {
        self.position += count as u64;
        let damaged = self.damaged.partition_point(|&position| position < self.position);
        self.damaged.drain(..damaged);
        damaged > 0
    }
}

impl<F> fmt::Debug for PacketCodec<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("PacketCodec");
        out.field("max", &self.max).field("skipped", &self.skipped).finish_non_exhaustive()
    }
}

impl<F: FnMut(&[u8]) -> Scan> Decoder for PacketCodec<F> {
    type Item = Result<Bytes, BadFrame>;
    type Error = io::Error;

    fn decode(&mut self, buf: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next(buf, false))
    }

    fn decode_eof(&mut self, buf: &mut BytesMut) -> io::Result<Option<Self::Item>> {
        Ok(self.next(buf, true))
    }
}

/// Frames are not scanned before they are sent, since requests often differ in form from replies.
impl<F, T: AsRef<[u8]>> Encoder<T> for PacketCodec<F> {
    type Error = io::Error;

    fn encode(&mut self, frame: T, buf: &mut BytesMut) -> io::Result<()> {
        buf.extend_from_slice(frame.as_ref());
        Ok(())
    }
}

impl<F: FnMut(&[u8]) -> Scan> Framing for PacketCodec<F> {}

impl<F: FnMut(&[u8]) -> Scan> Split for PacketCodec<F> {
    fn split(&mut self, buf: &mut BytesMut, ending: Option<Ending>) -> io::Result<Option<Item>> {
        Ok(self.next(buf, ending.is_some()))
    }

    /// A zero takes the damaged byte's place, so that frames without a checksum keep their length
    /// and the next one is still found. `take` then rejects the frame that holds it.
    fn mark_damaged(&mut self, buf: &mut BytesMut) -> Option<BadFrame> {
        self.damaged.push_back(self.position + buf.len() as u64);
        buf.put_u8(0);
        None
    }
}
