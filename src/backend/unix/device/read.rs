//! Reading, and telling silence from a hang-up.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSliceMut};
use std::task::{Context, Poll, Waker};

use bytes::BufMut;

use super::{Device, Direction, State, Stop, hung_up};
use crate::backend::unix::marks::MarkDecoder;
use crate::backend::unix::sys::{self, InputMode};
use crate::{Error, Event};

/// A read this large is part of a stream, where the next read is likely to find more.
const STREAM: usize = 1024;

/// What was read, and whether the kernel is known to have no more, which spares asking it again.
pub(crate) type Received = (Event, bool);

impl Event {
    /// What a plain read makes of this.
    pub(crate) fn into_count(self) -> io::Result<usize> {
        let what = match self {
            Event::Data(count) => return Ok(count),
            Event::Break => "a break arrived",
            Event::Damaged(_) => "a damaged byte arrived",
        };
        let reason = format!("{what}; read on, or use read_event to get these as events");
        Err(Error::new(ErrorKind::InvalidData, reason).into())
    }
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
            let earlier = &mut self.marks.get_or_insert_default().earlier;
            let known: usize = earlier.iter().map(|(length, _)| length).sum();
            if queued > known {
                earlier.push_back((queued - known, self.mode.marked));
            }
        }
        self.mode = mode;
    }

    pub(super) fn forget_input(&mut self) {
        self.marks = self.mode.marked.then(Box::default);
    }

    fn has_left_over(&self) -> bool {
        self.marks.as_ref().is_some_and(|marks| marks.decoder.has_event())
    }

    fn undelivered(&self) -> usize {
        self.marks.as_ref().map_or(0, |marks| marks.decoder.len())
    }
}

impl Device {
    pub(crate) fn read(&self, buf: &mut impl BufMut) -> Result<Received, Stop> {
        if !buf.has_remaining_mut() {
            return Ok((Event::Data(0), false));
        }
        let mut state = self.state();
        state.gate.pass(Direction::Read)?;
        if state.marks.is_none() {
            let (count, emptied) = self.read_raw(&mut state, buf)?;
            return Ok((Event::Data(count), emptied));
        }
        let event = self.read_marked(&mut state, buf)?;
        if state.has_left_over() {
            let reader = state.reader.take();
            drop(state);
            reader.into_iter().for_each(Waker::wake);
            self.left_over.notify_waiters();
        }
        Ok((event, false))
    }

    /// Waits until there may be input to read that is no longer in the kernel.
    pub(crate) async fn left_over(&self) {
        let told = self.left_over.notified();
        if !self.state().has_left_over() {
            told.await;
        }
    }

    /// Polls for `left_over`. Only the last task to poll is woken.
    pub(crate) fn poll_left_over(&self, cx: &Context<'_>) -> Poll<()> {
        let mut state = self.state();
        if state.has_left_over() {
            return Poll::Ready(());
        }
        state.reader.get_or_insert_with(|| cx.waker().clone()).clone_from(cx.waker());
        Poll::Pending
    }

    pub(crate) fn read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> Result<Received, Stop> {
        let Some(first) = bufs.iter().position(|buf| !buf.is_empty()) else {
            return Ok((Event::Data(0), false));
        };
        let mut state = self.state();
        if state.marks.is_some() || self.policy.trace_payloads {
            drop(state);
            return self.read(&mut &mut *bufs[first]);
        }
        state.gate.pass(Direction::Read)?;
        let result = sys::read_vectored(self.fd(), &mut bufs[first..]);
        let count = self.interpret(&mut state, result)?;
        tracing::trace!(path = %self.path().display(), bytes = count, "read");
        Ok((Event::Data(count), false))
    }

    /// Returns the count, and whether the kernel's queue is now empty.
    fn read_raw(&self, state: &mut State, buf: &mut impl BufMut) -> Result<(usize, bool), Stop> {
        let (mut short, mut like_a_line) = (false, false);
        let result = sys::read(self.fd(), buf, |bytes, room| {
            (short, like_a_line) = (bytes.len() < room.min(STREAM), bytes.last() == Some(&b'\n'));
            self.trace("read", bytes);
        });
        let count = self.interpret(state, result)?;
        // Another program can turn canonical mode on unseen, and then a second queued line brings
        // no new event. So what looks like a line is a reason to ask for the mode again.
        let stale = short && like_a_line && state.mode.reads_all && self.observe(state).is_err();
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
                    _ => Err(hung_up().into()),
                }
            }
            // A pty's master stops failing if its slave is opened again, but a hang-up is final.
            Err(Stop::Empty) if self.is_gone() => Err(hung_up().into()),
            other => other,
        }
    }

    fn read_marked(&self, state: &mut State, buf: &mut impl BufMut) -> Result<Event, Stop> {
        let mut raw = [0; 1024];
        loop {
            let marked_now = state.mode.marked;
            let marks = state.marks.get_or_insert_default();
            if let Some(event) = marks.decoder.next(buf) {
                if !marked_now && marks.earlier.is_empty() && marks.decoder.len() == 0 {
                    state.marks = None;
                }
                return Ok(event);
            }
            let (length, marked) = marks.earlier.pop_front().unwrap_or((0, marked_now));
            let room = if length == 0 { raw.len() } else { length.min(raw.len()) };
            // If this finds nothing, someone else has taken the run, and it is rightly forgotten.
            let (count, _) = self.read_raw(state, &mut &mut raw[..room])?;
            let marks = state.marks.get_or_insert_default();
            if count < length {
                marks.earlier.push_front((length - count, marked));
            }
            if count == 0 {
                return Ok(Event::Data(0));
            }
            marks.decoder.push(&raw[..count], marked);
        }
    }

    pub(crate) fn input_queued(&self) -> io::Result<usize> {
        let state = self.state();
        let in_kernel = match state.gate.snapshot() {
            Some(before) => Ok(before.input_queued),
            None => sys::input_queued(self.fd()),
        };
        match (in_kernel, state.undelivered()) {
            (Ok(0), 0) => self.check_present().map(|()| 0),
            (Ok(bytes), held) => Ok(bytes + held),
            (Err(error), 0) => Err(error),
            (Err(_), held) => Ok(held),
        }
    }

    #[inline]
    pub(super) fn trace(&self, verb: &str, bytes: &[u8]) {
        tracing::trace!(
            path = %self.path().display(),
            bytes = bytes.len(),
            payload = self.policy.trace_payloads.then(|| tracing::field::display(bytes.escape_ascii())),
            "{verb}"
        );
    }
}
