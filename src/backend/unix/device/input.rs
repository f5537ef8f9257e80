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
    /// Present once there has been marked input, which few ports ever have.
    marks: Option<Box<Marks>>,
}

#[derive(Default)]
struct Marks {
    /// The kernel marks input as it arrives. These are the runs in its queue that came before a
    /// switch of PARMRK: the length of each, and whether it is marked.
    earlier_runs: VecDeque<(usize, bool)>,
    decoder: MarkDecoder,
    decoded: InputQueue,
}

impl Input {
    pub(super) fn new(mode: InputMode) -> Self {
        Self { mode, mode_checked: None, marks: None }
    }

    pub(super) fn mode(&self) -> InputMode {
        self.mode
    }

    /// Takes note of a new mode, which began when the kernel held `queued` bytes.
    pub(super) fn switch_mode(&mut self, mode: InputMode, queued: usize) {
        if mode.marked != self.mode.marked {
            let runs = &mut self.marks.get_or_insert_default().earlier_runs;
            let known: usize = runs.iter().map(|(length, _)| length).sum();
            if queued > known {
                runs.push_back((queued - known, self.mode.marked));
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
        let has_earlier_runs =
            self.marks.as_ref().is_some_and(|marks| !marks.earlier_runs.is_empty());
        self.mode.marked || has_earlier_runs || self.has_decoded()
    }

    #[inline]
    pub(super) fn has_decoded(&self) -> bool {
        self.decoded_len() > 0
    }

    /// The bytes and events that are no longer in the kernel, and have not been read.
    pub(super) fn decoded_len(&self) -> usize {
        self.marks.as_ref().map_or(0, |marks| marks.decoded.len())
    }

    pub(super) fn pop_decoded(&mut self, buf: &mut dyn BufMut) -> Option<Event> {
        self.marks.as_mut()?.decoded.pop(buf)
    }

    /// Takes the next run in the kernel's queue: its length, and whether it is marked. A run that
    /// then cannot be read was taken by someone else, and is rightly forgotten.
    pub(super) fn take_run(&mut self) -> (usize, bool) {
        let earlier = self.marks.as_mut().and_then(|marks| marks.earlier_runs.pop_front());
        earlier.unwrap_or((usize::MAX, self.mode.marked))
    }

    /// Decodes `bytes`, which are the start of a `run` from [`take_run`](Self::take_run).
    pub(super) fn decode(&mut self, bytes: &[u8], run: (usize, bool)) {
        let (length, marked) = run;
        let Marks { earlier_runs, decoder, decoded } = &mut **self.marks.get_or_insert_default();
        if bytes.len() < length && length != usize::MAX {
            earlier_runs.push_front((length - bytes.len(), marked));
        }
        if !marked {
            return decoded.push_bytes(bytes);
        }
        decoder.decode(bytes, |piece| match piece {
            Decoded::Bytes(bytes) => decoded.push_bytes(bytes),
            Decoded::Event(event) => decoded.push_event(event),
        });
    }
}
