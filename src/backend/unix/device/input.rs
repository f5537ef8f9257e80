//! How the kernel hands out input, and the input that has been taken from it for decoding.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::BufMut;

use crate::Event;
use crate::backend::parts::InputQueue;
use crate::backend::unix::marks::{Decoded, MarkDecoder};
use crate::backend::unix::sys::InputMode;

/// How long the mode of an exclusively locked terminal is believed without asking again.
const MODE_TRUSTED_FOR: Duration = Duration::from_millis(250);

pub(super) struct Input {
    mode: InputMode,
    mode_checked: Option<Instant>,
    /// The kernel marks input as it arrives. These are the runs in its queue that came before a
    /// switch of PARMRK: the length of each, and whether it is marked.
    earlier_runs: VecDeque<(usize, bool)>,
    decoder: MarkDecoder,
    decoded: InputQueue,
}

impl Input {
    pub(super) fn new(mode: InputMode) -> Self {
        Self {
            mode,
            mode_checked: None,
            earlier_runs: VecDeque::new(),
            decoder: MarkDecoder::default(),
            decoded: InputQueue::default(),
        }
    }

    pub(super) fn mode(&self) -> InputMode {
        self.mode
    }

    /// Takes note of a new mode, which began when the kernel held `queued` bytes.
    pub(super) fn switch_mode(&mut self, mode: InputMode, queued: usize) {
        if mode.marked != self.mode.marked {
            let known: usize = self.earlier_runs.iter().map(|(length, _)| length).sum();
            if queued > known {
                self.earlier_runs.push_back((queued - known, self.mode.marked));
            }
        }
        self.mode = mode;
    }

    /// Whether to ask if someone else has changed the mode. Behind an `exclusive` lock nobody
    /// should, so there it is asked only now and then.
    pub(super) fn mode_is_due_a_check(&mut self, exclusive: bool) -> bool {
        if !exclusive {
            return true;
        }
        let now = Instant::now();
        self.mode_checked.take_if(|checked| now - *checked >= MODE_TRUSTED_FOR);
        let due = self.mode_checked.is_none();
        self.mode_checked.get_or_insert(now);
        due
    }

    /// Forgets all that has been received, as the kernel has just done.
    pub(super) fn clear(&mut self) {
        *self = Self::new(self.mode);
    }

    /// Whether reads must go by way of the decoder, and not straight into the caller's buffer.
    #[inline]
    pub(super) fn needs_decoding(&self) -> bool {
        self.mode.marked || !self.earlier_runs.is_empty() || self.has_decoded()
    }

    #[inline]
    pub(super) fn has_decoded(&self) -> bool {
        !self.decoded.is_empty()
    }

    /// The bytes and events that are no longer in the kernel, and have not been read.
    pub(super) fn decoded_len(&self) -> usize {
        self.decoded.len()
    }

    pub(super) fn pop_decoded(&mut self, buf: &mut dyn BufMut) -> Option<Event> {
        self.decoded.pop(buf)
    }

    /// Takes the next run in the kernel's queue: its length, and whether it is marked. A run that
    /// then cannot be read was taken by someone else, and is rightly forgotten.
    pub(super) fn take_run(&mut self) -> (usize, bool) {
        self.earlier_runs.pop_front().unwrap_or((usize::MAX, self.mode.marked))
    }

    /// Decodes `bytes`, which are the start of a `run` from [`take_run`](Self::take_run).
    pub(super) fn decode(&mut self, bytes: &[u8], run: (usize, bool)) {
        let (length, marked) = run;
        if bytes.len() < length && length != usize::MAX {
            self.earlier_runs.push_front((length - bytes.len(), marked));
        }
        if !marked {
            return self.decoded.push_bytes(bytes);
        }
        self.decoder.decode(bytes, |piece| match piece {
            Decoded::Bytes(bytes) => self.decoded.push_bytes(bytes),
            Decoded::Event(event) => self.decoded.push_event(event),
        });
    }
}
