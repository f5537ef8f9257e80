//! Reading, and telling silence from a hang-up.

use std::collections::VecDeque;
use std::io;
use std::sync::LazyLock;
use std::task::Waker;
use std::time::Instant;

use bytes::BufMut;

use super::{Device, State};
use crate::Event;
use crate::backend::unix::marks::MarkDecoder;
use crate::backend::unix::sys::{self, InputMode};
use crate::backend::{Stop, Wait, hung_up};

/// A read this large is part of a stream, where the next read is likely to find more.
const STREAM: usize = 1024;

/// A number that changes four times a second.
pub(super) fn tick() -> u16 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    (START.elapsed().as_millis() / 250) as u16
}

#[derive(Default)]
pub(super) struct Marks {
    decoder: MarkDecoder,
    /// The kernel marks input as it arrives. These are the runs in its queue that came before a
    /// switch of PARMRK: the length of each, and whether it is marked.
    earlier: VecDeque<(usize, bool)>,
}

impl State {
    /// Takes note of a new mode, which began when the kernel held `queued` bytes.
    pub(super) fn switch_mode(&mut self, mode: InputMode, queued: usize) {
        if mode.marked != self.mode.marked {
            let was_marked = self.mode.marked;
            let earlier = &mut self.marks().earlier;
            let known: usize = earlier.iter().map(|(length, _)| length).sum();
            if queued > known {
                earlier.push_back((queued - known, was_marked));
            }
        }
        self.mode = mode;
    }

    pub(super) fn forget_input(&mut self) {
        if self.mode.marked || self.is_marked() {
            self.more().marks = self.mode.marked.then(Marks::default);
        }
    }

    fn marks(&mut self) -> &mut Marks {
        self.more().marks.get_or_insert_default()
    }

    #[inline]
    fn decoder(&self) -> Option<&MarkDecoder> {
        Some(&self.more.as_ref()?.marks.as_ref()?.decoder)
    }

    /// Whether input may hold marks.
    #[inline]
    pub(super) fn is_marked(&self) -> bool {
        self.decoder().is_some()
    }

    /// Whether there is input to read that is no longer in the kernel.
    #[inline]
    pub(super) fn has_left_over(&self) -> bool {
        self.decoder().is_some_and(MarkDecoder::has_event)
    }

    pub(super) fn undelivered(&self) -> usize {
        self.decoder().map_or(0, MarkDecoder::len)
    }

    /// Whether to ask if someone else has changed the mode. Behind an exclusive lock nobody
    /// should, so there it is asked only now and then.
    fn doubts_mode(&mut self) -> bool {
        !self.lock.is_some_and(sys::Lock::is_exclusive) || {
            let now = tick();
            std::mem::replace(&mut self.mode_asked, now) != now
        }
    }
}

impl Device {
    #[inline]
    pub(super) fn read_event(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        let mut state = self.pass()?;
        if !state.is_marked() {
            return state.attempt(Wait::Read, |state| self.read_raw(state, buf)).map(Event::Data);
        }
        let event = state.attempt(Wait::Read, |state| Ok((self.read_marked(state, buf)?, false)));
        // The kernel will not tell another reader of what we have decoded and kept.
        let reader = state.has_left_over().then(|| state.take_waker(Wait::Read));
        drop(state);
        reader.flatten().into_iter().for_each(Waker::wake);
        event
    }

    /// Returns the count, and whether the kernel's queue is now empty.
    fn read_raw(&self, state: &mut State, buf: &mut dyn BufMut) -> Result<(usize, bool), Stop> {
        let (mut short, mut like_a_line) = (false, false);
        let result = sys::read(self.fd(), buf, |bytes, room| {
            (short, like_a_line) = (bytes.len() < room.min(STREAM), bytes.last() == Some(&b'\n'));
        });
        let count = self.interpret(state, result)?;
        self.note_moved(count, 0);
        // Another program can turn canonical mode on unseen, and then a second queued line brings
        // no new event. So what looks like a line is a reason to ask for the mode again.
        let stale = short
            && like_a_line
            && state.mode.reads_all
            && state.doubts_mode()
            && self.observe(state).is_err();
        Ok((count, short && state.mode.reads_all && !stale))
    }

    fn interpret(&self, state: &mut State, result: io::Result<usize>) -> Result<usize, Stop> {
        match result.map_err(Stop::from) {
            Ok(0) => {
                self.probe()?;
                self.observe(state)?;
                match state.mode {
                    InputMode { canonical: true, .. } => Ok(0),
                    InputMode { may_read_nothing: true, .. } => Err(Stop::Empty),
                    // Someone has changed the mode since the read, or a hang-up's event is to come.
                    _ if sys::poll_is_reliable() => Err(Stop::Empty),
                    _ => Err(hung_up().into()),
                }
            }
            other => other,
        }
    }

    fn read_marked(&self, state: &mut State, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        let mut raw = [0; 1024];
        loop {
            let marked_now = state.mode.marked;
            let marks = state.marks();
            if let Some(event) = marks.decoder.next(buf) {
                if !marked_now && marks.earlier.is_empty() && marks.decoder.len() == 0 {
                    state.more().marks = None;
                }
                return Ok(event);
            }
            let (length, marked) = marks.earlier.pop_front().unwrap_or((0, marked_now));
            let room = if length == 0 { raw.len() } else { length.min(raw.len()) };
            // If this finds nothing, someone else has taken the run, and it is rightly forgotten.
            let (count, _) = self.read_raw(state, &mut &mut raw[..room])?;
            let marks = state.marks();
            if count < length {
                marks.earlier.push_front((length - count, marked));
            }
            if count == 0 {
                return Ok(Event::Data(0));
            }
            marks.decoder.push(&raw[..count], marked);
        }
    }
}
