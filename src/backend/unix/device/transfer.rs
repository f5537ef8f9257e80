//! Reading and writing, and telling silence from a hang-up.

use std::io::{self, IoSlice};
use std::time::Instant;

use bytes::BufMut;
use tokio::io::Interest;

use super::input::Input;
use super::state::{Device, DeviceState, Sending};
use crate::Event;
use crate::backend::unix::sys::{self, InputMode, Kind};
use crate::backend::{Stop, Wait, hung_up};

/// A read this large is part of a stream, where the next read is likely to find more.
const STREAM: usize = 1024;

impl Device {
    #[inline]
    pub(super) fn read_event(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        let mut state = self.state_between_changes()?;
        let DeviceState { reactor, input, lock, waiting, .. } = &mut *state;
        let exclusive = lock.is_some_and(sys::Lock::is_exclusive);
        if !input.needs_decoding() {
            let read = || self.read_raw(input, exclusive, buf);
            return reactor.attempt(Interest::READABLE, read).map(Event::Data);
        }
        let read = || Ok((self.read_decoded(input, exclusive, buf)?, false));
        let event = reactor.attempt(Interest::READABLE, read);
        // The kernel will not tell another reader of what we have decoded and kept.
        let wakeups = waiting.take_if(|wait| wait == Wait::Read && input.has_decoded());
        drop(state);
        wakeups.wake();
        event
    }

    /// Returns the count, and whether the kernel's queue is now known to be empty.
    #[inline]
    fn read_raw(
        &self,
        input: &mut Input,
        exclusive: bool,
        buf: &mut dyn BufMut,
    ) -> Result<(usize, bool), Stop> {
        let (mut short, mut like_a_line) = (false, false);
        let count = sys::read(self.fd(), buf, |bytes, room| {
            (short, like_a_line) = (bytes.len() < room.min(STREAM), bytes.last() == Some(&b'\n'));
        })?;
        if count == 0 {
            return self.explain_empty_read(input).map(|()| (0, false));
        }
        self.gate.note_moved(count, 0);
        let mut emptied = short && input.mode().reads_all;
        // Another program can turn canonical mode on unseen, and then a second queued line brings
        // no new event. So what looks like a line is a reason to ask for the mode again.
        if emptied && like_a_line && input.mode_is_due_a_check(exclusive) {
            emptied = self.refresh_mode(input).is_ok_and(|mode| mode.reads_all);
        }
        Ok((count, emptied))
    }

    /// Succeeds if a read of 0 bytes was the EOF character, and not silence or a hang-up.
    #[cold]
    fn explain_empty_read(&self, input: &mut Input) -> Result<(), Stop> {
        self.check_hang_up()?;
        match self.refresh_mode(input)? {
            InputMode { canonical: true, .. } => Ok(()),
            InputMode { may_read_nothing: true, .. } => Err(Stop::Empty),
            // Someone has changed the mode since the read, or a hang-up's event is to come.
            _ if sys::poll_is_reliable() => Err(Stop::Empty),
            _ => Err(hung_up().into()),
        }
    }

    fn refresh_mode(&self, input: &mut Input) -> io::Result<InputMode> {
        let mode = sys::input_mode(&self.kernel_termios()?, self.kind, self.line_discipline);
        input.switch_mode(mode, 0);
        Ok(mode)
    }

    fn read_decoded(
        &self,
        input: &mut Input,
        exclusive: bool,
        buf: &mut dyn BufMut,
    ) -> Result<Event, Stop> {
        let mut raw = [0; 1024];
        loop {
            if let Some(event) = input.pop_decoded(buf) {
                return Ok(event);
            }
            let run = input.take_run();
            let room = run.0.min(raw.len());
            let (count, _) = self.read_raw(input, exclusive, &mut &mut raw[..room])?;
            input.decode(&raw[..count], run);
            if count == 0 {
                return Ok(Event::Data(0));
            }
        }
    }

    #[inline]
    pub(super) fn write_now(
        &self,
        state: &mut DeviceState,
        bufs: &[IoSlice<'_>],
    ) -> Result<usize, Stop> {
        if self.kind == Kind::PtyMaster {
            // A master takes writes even when its slave has been closed.
            self.check_hang_up()?;
        } else if self.driver.counts_buffers || self.driver.drops_output_after.is_some() {
            self.count_before_writing(state)?;
        }
        let count = state.reactor.attempt(Interest::WRITABLE, || {
            let count = match bufs {
                [only] => sys::write(self.fd(), only),
                many => sys::write_vectored(self.fd(), many),
            }?;
            if count == 0 { Err(Stop::Empty) } else { Ok((count, false)) }
        })?;
        self.gate.note_moved(0, count);
        // A pty has no line, so there is nothing to time.
        match self.kind.is_pty() {
            true => state.pty_written = Some(Instant::now()),
            false => state.sending().output.wrote(count, Instant::now()),
        }
        Ok(count)
    }

    /// Counts the queue, so that the tracker sees it empty between writes. It stops a write that
    /// would make the driver cancel older output. The kernel signals each transfer that ends, so
    /// the writer is woken.
    fn count_before_writing(&self, state: &mut DeviceState) -> Result<(), Stop> {
        let DeviceState { reactor, sending: Some(sending), .. } = state else { return Ok(()) };
        let Sending { output, last_empty, .. } = &mut **sending;
        reactor.attempt(Interest::WRITABLE, || {
            self.count_output(output)?;
            if output.queue_is_empty() {
                *last_empty = Some(Instant::now());
            }
            let age = last_empty.map(|time| time.elapsed());
            match self.driver.drops_output_after {
                Some(limit) if age.is_none_or(|age| age > limit / 2) => Err(Stop::Empty),
                _ => Ok(((), false)),
            }
        })
    }
}
