//! Input that has left the driver and not yet been read, with its errors and breaks in their places.
//!
//! After IOCTL_SERIAL_LSRMST_INSERT a driver puts the UART's status into the input:
//!
//! | bytes | meaning |
//! | --- | --- |
//! | `FF 00` | a true `FF` |
//! | `FF 01 status byte` | a line error, and the byte that has it |
//! | `FF 02 status` | a line error |
//! | `FF 03 status` | a change of the modem lines |

use bytes::BufMut;

use crate::backend::parts::InputQueue;
use crate::{Event, OnBreak, OnError};

pub(super) const ESCAPE: u8 = 0xff;

/// Bits of a 16550's line status register.
const DAMAGED: u8 = 0x04 | 0x08;
const BREAK: u8 = 0x10;

#[derive(Default)]
pub(super) struct Received {
    queue: InputQueue,
    /// What to make of errors and breaks, while the driver is escaping them.
    policy: Option<(OnError, OnBreak)>,
    /// The start of an escape sequence.
    partial: Vec<u8>,
}

impl Received {
    pub(super) fn len(&self) -> usize {
        self.queue.len()
    }

    pub(super) fn set_policy(&mut self, policy: Option<(OnError, OnBreak)>) {
        self.policy = policy;
    }

    pub(super) fn clear(&mut self) {
        *self = Self { policy: self.policy, ..Self::default() };
    }

    pub(super) fn push(&mut self, input: &[u8]) {
        if self.policy.is_none() && self.partial.is_empty() {
            return self.queue.push_bytes(input);
        }
        for &byte in input {
            if self.partial.is_empty() && (byte != ESCAPE || self.policy.is_none()) {
                self.queue.push_bytes(&[byte]);
                continue;
            }
            self.partial.push(byte);
            match self.partial[1..] {
                [] | [1..=3] | [1, _] => continue,
                [0] => self.queue.push_bytes(&[ESCAPE]),
                [1, status, byte] => self.line_error(status, Some(byte)),
                [2, status] => self.line_error(status, None),
                [3, _] => {}
                // No driver sends this, so it came before escaping began and is data.
                _ => self.queue.push_bytes(&self.partial),
            }
            self.partial.clear();
        }
    }

    fn line_error(&mut self, status: u8, byte: Option<u8>) {
        let (on_error, on_break) = self.policy.unwrap_or((OnError::Unchecked, OnBreak::Zero));
        if status & BREAK != 0 {
            self.queue.push_break(on_break);
        } else if status & DAMAGED == 0 {
            // An overrun: what was lost came before this byte, which is sound.
            self.queue.push_bytes(byte.as_slice());
        } else if byte.is_some() || on_error != OnError::Unchecked {
            self.queue.push_damaged(byte.unwrap_or(0), on_error);
        }
    }

    /// Takes the next event, or the bytes before it that fit in `out`. `None` if nothing is held.
    pub(super) fn take(&mut self, out: &mut dyn BufMut) -> Option<Event> {
        self.queue.pop(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A true FF, a parity error, a modem change, a break and an overrun, between sound bytes.
    const STREAM: &[u8] = b"a\xff\x00b\xff\x01\x65c\xff\x03\x11d\xff\x01\x79\x00\xff\x01\x63e";

    fn decode(policy: (OnError, OnBreak), piece: usize, room: usize) -> Vec<u8> {
        let (mut received, mut seen) = (Received::default(), Vec::new());
        received.set_policy(Some(policy));
        STREAM.chunks(piece).for_each(|piece| received.push(piece));
        while let Some(event) = received.take(&mut (&mut seen).limit(room)) {
            match event {
                Event::Data(count) => assert!((1..=room).contains(&count)),
                Event::Damaged(byte) => seen.extend([b'<', byte, b'>']),
                other => seen.extend((other == Event::Break).then_some(b'|')),
            }
        }
        seen
    }

    #[test]
    fn each_policy_holds_however_the_input_is_cut() {
        for (policy, expected) in [
            ((OnError::Report, OnBreak::Report), &b"a\xffb<c>d|e"[..]),
            ((OnError::Drop, OnBreak::Zero), b"a\xffbd\0e"),
            ((OnError::Zero, OnBreak::Ignore), b"a\xffb\0de"),
            ((OnError::Unchecked, OnBreak::Report), b"a\xffbcd|e"),
        ] {
            for piece in 1..=STREAM.len() {
                for room in [1, 2, 64] {
                    assert_eq!(decode(policy, piece, room), expected, "{policy:?}");
                }
            }
        }
    }

    #[test]
    fn a_sequence_that_has_begun_is_finished_after_escaping_ends() {
        let (mut received, mut seen) = (Received::default(), Vec::new());
        received.set_policy(Some((OnError::Drop, OnBreak::Zero)));
        received.push(b"\xffx\xff");
        received.set_policy(None);
        received.push(b"\x00\xff\x00");
        assert_eq!(received.take(&mut seen), Some(Event::Data(5)));
        assert_eq!(seen, b"\xffx\xff\xff\x00");
    }
}
