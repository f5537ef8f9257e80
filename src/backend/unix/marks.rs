//! Breaks and damaged bytes, and the marks by which the kernel reports them.
//!
//! Under PARMRK a break arrives as `FF 00 00`, a damaged byte `x` as `FF 00 x`, and a true `FF`
//! as `FF FF`.

use crate::Event;

const MARK: u8 = 0xff;

#[derive(Debug)]
pub(crate) enum Decoded<'a> {
    Bytes(&'a [u8]),
    /// A break or a damaged byte.
    Event(Event),
}

/// How much of a mark has been seen. A mark may be split over any reads.
#[derive(Debug, Default)]
pub(crate) enum MarkDecoder {
    #[default]
    InData,
    AfterMark,
    AfterMarkAndZero,
}

impl MarkDecoder {
    /// Gives `sink` what `input` stands for, in order.
    pub(crate) fn decode(&mut self, mut input: &[u8], mut sink: impl FnMut(Decoded<'_>)) {
        while let Some((&first, rest)) = input.split_first() {
            (*self, input) = match (&*self, first) {
                (Self::InData, MARK) => (Self::AfterMark, rest),
                (Self::InData, _) => {
                    let length = input.iter().position(|&byte| byte == MARK).unwrap_or(input.len());
                    sink(Decoded::Bytes(&input[..length]));
                    (Self::InData, &input[length..])
                }
                (Self::AfterMark, 0) => (Self::AfterMarkAndZero, rest),
                (Self::AfterMark, _) => {
                    sink(Decoded::Bytes(&[MARK]));
                    // The kernel puts only 00 or FF after a mark. Before anything else, FF is data.
                    (Self::InData, if first == MARK { rest } else { input })
                }
                (Self::AfterMarkAndZero, byte) => {
                    sink(Decoded::Event(if byte == 0 {
                        Event::Break
                    } else {
                        Event::Damaged(byte)
                    }));
                    (Self::InData, rest)
                }
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One entry for each sound byte, so that the size of the pieces does not show.
    fn decode(wire: &[u8], read_size: usize) -> Vec<Result<u8, Event>> {
        let (mut decoder, mut seen) = (MarkDecoder::default(), Vec::new());
        for chunk in wire.chunks(read_size) {
            decoder.decode(chunk, |piece| match piece {
                Decoded::Bytes(bytes) => seen.extend(bytes.iter().copied().map(Ok)),
                Decoded::Event(event) => seen.push(Err(event)),
            });
        }
        seen
    }

    #[test]
    fn events_survive_any_split() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (mut wire, mut sent) = (Vec::new(), Vec::new());
            for _ in 0..rng.usize(..20) {
                let byte = [0, 0xff, b'a'][rng.usize(..3)];
                let (bytes, event): (&[u8], _) = match (rng.bool(), byte) {
                    (true, 0) => (&[0xff, 0, 0], Err(Event::Break)),
                    (true, _) => (&[0xff, 0, byte], Err(Event::Damaged(byte))),
                    (false, 0xff) => (&[0xff, 0xff], Ok(0xff)),
                    (false, _) => (&[byte], Ok(byte)),
                };
                wire.extend_from_slice(bytes);
                sent.push(event);
            }
            assert_eq!(decode(&wire, rng.usize(1..8)), sent, "{wire:x?}");
        }
    }

    #[test]
    fn a_lone_mark_is_data() {
        assert_eq!(decode(b"\xffa", 1), [Ok(0xff), Ok(b'a')]);
    }
}
