//! The usual form of a binary frame.

use std::ops::Range;

use super::packet::Scan;

/// The usual form of a binary frame: sync bytes, a length field and a check.
///
/// Its [`scan`](Self::scan) is the function that a [`PacketCodec`](super::PacketCodec) needs. To
/// read several formats from one line, try each in turn until one does not say [`Scan::NoFrame`].
///
/// # Examples
///
/// Reading a u-blox receiver's UBX messages:
///
/// ```
/// use stopbit::codec::{PacketCodec, PacketFormat};
/// use tokio_util::codec::Decoder;
///
/// // Two sync bytes, a class, an id, the payload's length, the payload and two check bytes.
/// const UBX: PacketFormat = PacketFormat::new(b"\xb5\x62", 8).length_le(4..6).check(|frame| {
///     let (summed, check) = frame[2..].split_at(frame.len() - 4);
///     check == summed.iter().fold([0_u8; 2], |[a, b], &byte| {
///         [a.wrapping_add(byte), b.wrapping_add(a).wrapping_add(byte)]
///     })
/// });
///
/// let mut codec = PacketCodec::new(|bytes| UBX.scan(bytes)).max_frame_size(2048);
/// let acknowledgement = &b"\xb5\x62\x05\x01\x02\x00\x06\x01\x0f\x38"[..];
/// assert_eq!(codec.decode(&mut acknowledgement.into())?, Some(Ok(acknowledgement.into())));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct PacketFormat<'a> {
    sync: &'a [u8],
    overhead: usize,
    /// Where the length field is. If this is empty, the length is 0.
    length: Range<usize>,
    is_big_endian: bool,
    check: fn(&[u8]) -> bool,
}

impl<'a> PacketFormat<'a> {
    /// Describes frames that start with `sync`, and have `overhead` bytes more than their length
    /// field says.
    ///
    /// If the field counts only a payload, `overhead` is the size of all that surrounds it. If it
    /// counts the whole frame, `overhead` is 0. With no length field, it is the size of every frame.
    pub const fn new(sync: &'a [u8], overhead: usize) -> Self {
        Self { sync, overhead, length: 0..0, is_big_endian: false, check: |_| true }
    }

    /// Says which bytes of the frame hold its length, with the least significant first.
    ///
    /// # Panics
    ///
    /// Unless `field` is 1 to 4 bytes long.
    pub const fn length_le(self, field: Range<usize>) -> Self {
        assert!(
            matches!(field.end.saturating_sub(field.start), 1..=4),
            "a length field has 1 to 4 bytes"
        );
        Self { length: field, is_big_endian: false, ..self }
    }

    /// Says which bytes of the frame hold its length, with the most significant first.
    ///
    /// # Panics
    ///
    /// Unless `field` is 1 to 4 bytes long.
    pub const fn length_be(self, field: Range<usize>) -> Self {
        Self { is_big_endian: true, ..self.length_le(field) }
    }

    /// Sets the function that tells whether a whole frame is sound, usually by its checksum.
    ///
    /// The frame always holds the sync bytes and the length field, and has at least `overhead` bytes.
    pub const fn check(self, check: fn(&[u8]) -> bool) -> Self {
        Self { check, ..self }
    }

    /// Tells whether `bytes` start with a frame of this format.
    #[inline]
    pub fn scan(&self, bytes: &[u8]) -> Scan {
        if self.sync.iter().zip(bytes).any(|(expected, byte)| expected != byte) {
            return Scan::NoFrame;
        }
        let header = self.sync.len().max(self.length.end);
        if bytes.len() < header {
            return Scan::Incomplete;
        }
        let field = bytes[self.length.clone()].iter();
        let append = |number: usize, &byte: &u8| (number << 8) | usize::from(byte);
        let counted =
            if self.is_big_endian { field.fold(0, append) } else { field.rfold(0, append) };
        let length = counted.saturating_add(self.overhead);
        match bytes.get(..length) {
            None => Scan::Needs(length),
            Some(frame) if length >= header && (self.check)(frame) => Scan::Frame(length),
            Some(_) => Scan::NoFrame,
        }
    }
}
