//! Breaks and damaged bytes, and the marks by which the kernel reports them.
//!
//! Under PARMRK a break arrives as `FF 00 00`, a damaged byte `x` as `FF 00 x`, and a true `FF`
//! as `FF FF`.

use bytes::{Buf, BufMut, BytesMut};

use crate::Event;

const MARK: u8 = 0xff;

/// Holds input until it has been handed out as events. A mark may be split over any pushes.
#[derive(Debug, Default)]
pub(crate) struct MarkDecoder {
    pending: BytesMut,
}

impl MarkDecoder {
    /// Adds input that the kernel received with PARMRK on (`marked`) or off.
    pub(crate) fn push(&mut self, input: &[u8], marked: bool) {
        for &byte in input {
            self.pending.put_u8(byte);
            if byte == MARK && !marked {
                self.pending.put_u8(MARK);
            }
        }
    }

    /// Takes the next event, or `None` if that needs more input or more room in `out`.
    pub(crate) fn next(&mut self, out: &mut dyn BufMut) -> Option<Event> {
        let mut count = 0;
        while out.has_remaining_mut() {
            let (byte, length) = match self.pending[..] {
                [MARK, 0, byte, ..] if count == 0 => {
                    self.pending.advance(3);
                    return Some(match byte {
                        0 => Event::Break,
                        _ => Event::Damaged(byte),
                    });
                }
                [] | [MARK] | [MARK, 0, ..] => break,
                [MARK, MARK, ..] => (MARK, 2),
                // The kernel never puts anything else after a mark, so such an FF is data.
                [byte, ..] => (byte, 1),
            };
            out.put_u8(byte);
            self.pending.advance(length);
            count += 1;
        }
        (count > 0).then_some(Event::Data(count))
    }

    /// Whether `next` has something to give without more input.
    pub(crate) fn has_event(&self) -> bool {
        !matches!(self.pending[..], [] | [MARK] | [MARK, 0])
    }

    pub(crate) fn len(&self) -> usize {
        self.pending.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One entry for each sound byte, so that the size of reads does not show.
    fn decode(chunks: &[&[u8]], room: usize) -> Vec<Result<u8, Event>> {
        let (mut decoder, mut seen) = (MarkDecoder::default(), Vec::new());
        let mut buf = vec![0; room];
        for chunk in chunks {
            decoder.push(chunk, true);
            while let Some(event) = decoder.next(&mut &mut buf[..]) {
                match event {
                    Event::Data(count) => seen.extend(buf[..count].iter().copied().map(Ok)),
                    other => seen.push(Err(other)),
                }
            }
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
            let chunks: Vec<_> = wire.chunks(rng.usize(1..8)).collect();
            assert_eq!(decode(&chunks, rng.usize(1..8)), sent, "{wire:x?}");
        }
    }

    #[test]
    fn unmarked_input_is_never_taken_for_a_mark() {
        let (mut decoder, mut out) = (MarkDecoder::default(), Vec::new());
        decoder.push(&[0xff, 0, 0, 0xff], false);
        assert_eq!(decoder.next(&mut out), Some(Event::Data(4)));
        assert_eq!(out, [0xff, 0, 0, 0xff]);
    }
}
