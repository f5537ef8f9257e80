//! Passing a back end's input through the [`Matcher`], and giving up on an echo that is overdue.
//!
//! Input is filtered just before each write as well as at each read, so what came before a write
//! is never taken for its echo.

use std::io::{self, IoSlice};
use std::time::{Duration, Instant};

use bytes::BufMut;

use super::matcher::Matcher;
use super::symbol::{Expected, Heard};
use crate::backend::parts::InputQueue;
use crate::backend::{Activity, Backend, Stop, first_bytes};
use crate::{Event, OnBreak};

/// How long after its time on the line an echo may still come.
const ECHO_DELAY: Duration = Duration::from_millis(500);

/// The most that is held of unread input, and of output that awaits its echo.
const LIMIT: usize = 1 << 20;

#[derive(Default)]
pub(in crate::port) struct EchoFilter {
    matcher: Matcher,
    /// When all that is expected should have come.
    due: Option<Instant>,
    /// The same for what had been written at the time of the last collision.
    collision_due: Option<Instant>,
    /// Whether a reader has asked for input since that collision. Until one has, the rest of the
    /// echo may be waiting in the back end, however late it is.
    reader_has_asked: bool,
    /// What is left for the reader.
    input: InputQueue,
}

impl EchoFilter {
    /// The bytes and events that have been filtered and not read.
    pub(in crate::port) fn len(&self) -> usize {
        self.input.len()
    }

    /// Notes that a reader wants input, and returns whether any is here for it.
    pub(in crate::port) fn has_input(&mut self, backend: &dyn Backend) -> bool {
        if self.input.is_empty() && self.matcher.is_resyncing() && !self.reader_has_asked {
            self.collision_due = self.collision_due.max(Some(backend.now()));
            self.reader_has_asked = true;
        }
        !self.input.is_empty()
    }

    pub(in crate::port) fn read(
        &mut self,
        backend: &dyn Backend,
        buf: &mut dyn BufMut,
    ) -> Result<Event, Stop> {
        if !self.has_input(backend) {
            // If asking fails the device is gone, and its last input is still to be read.
            if self.matcher.is_resyncing() && is_lost(backend, self.collision_due).unwrap_or(false)
            {
                self.matcher.mark_overdue();
            }
            self.pull(backend, 1)?;
        }
        self.input.pop(buf).ok_or(Stop::Empty)
    }

    pub(in crate::port) fn write(
        &mut self,
        backend: &dyn Backend,
        bufs: &[IoSlice<'_>],
    ) -> Result<usize, Stop> {
        self.prepare(backend)?;
        let settings = backend.settings()?;
        let count = backend.write(bufs)?;
        let written = first_bytes(bufs, count).flatten();
        self.matcher.expect(written.flat_map(|&byte| Expected::echo_of(byte, &settings)));
        self.due = Some(backend.now() + settings.time_to_send(self.matcher.len()));
        Ok(count)
    }

    /// Notes a break that is about to begin.
    pub(in crate::port) fn expect_break(&mut self, backend: &dyn Backend) -> io::Result<()> {
        self.prepare(backend)?;
        if backend.settings()?.on_break != OnBreak::Ignore {
            self.due = Some(backend.now());
            self.matcher.expect([Expected::Break]);
        }
        Ok(())
    }

    /// Stops expecting the last `count` bytes written.
    pub(in crate::port) fn take_back(&mut self, count: usize) {
        self.matcher.take_back(count);
    }

    /// Throws the input away, and returns how much that was. It is read and not discarded by the
    /// back end, since the echoes in it must be counted as they go.
    pub(in crate::port) fn discard_input(&mut self, backend: &dyn Backend) -> usize {
        let held = std::mem::take(&mut self.input).len();
        self.catch_up(backend);
        held + std::mem::take(&mut self.input).len()
    }

    /// Filters all that waits. A failure is left for a read to meet again.
    pub(in crate::port) fn catch_up(&mut self, backend: &dyn Backend) {
        let _ = self.pull(backend, LIMIT);
    }

    /// Filters all that waits, and stops expecting what is long overdue.
    fn prepare(&mut self, backend: &dyn Backend) -> io::Result<()> {
        self.catch_up(backend);
        let overdue = self.matcher.is_resyncing() && is_lost(backend, self.collision_due)?;
        if overdue && self.matcher.give_up_resync() {
            self.input.push_event(Event::Collision);
        }
        if is_lost(backend, self.due)? || self.matcher.len() > LIMIT {
            (self.matcher, self.due) = (Matcher::default(), None);
        }
        Ok(())
    }

    /// Filters what the back end has, until that stops or `enough` is held.
    fn pull(&mut self, backend: &dyn Backend, enough: usize) -> Result<(), Stop> {
        let (mut buf, mut removed) = ([0; 1024], Vec::new());
        while self.input.len() < enough {
            match backend.read_or_hang_up(&mut &mut buf[..])? {
                Event::Data(count) => {
                    removed.extend(buf[..count].iter().filter(|&&byte| !self.hear(Ok(byte))));
                }
                other => _ = self.hear(Err(other)),
            }
            if !removed.is_empty() {
                backend.common().note(Activity::Echo(&removed));
                removed.clear();
            }
        }
        Ok(())
    }

    /// Returns whether `heard` is input.
    fn hear(&mut self, heard: Heard) -> bool {
        let verdict = self.matcher.hear(heard);
        if verdict.collision {
            self.input.push_event(Event::Collision);
            (self.collision_due, self.reader_has_asked) = (self.due, false);
        }
        match heard {
            _ if !verdict.is_input => {}
            Ok(byte) => self.input.push_bytes(&[byte]),
            Err(event) => self.input.push_event(event),
        }
        verdict.is_input
    }
}

/// Whether an echo that was `due` then can no longer come.
fn is_lost(backend: &dyn Backend, due: Option<Instant>) -> io::Result<bool> {
    Ok(due.is_some_and(|due| backend.now() > due + ECHO_DELAY) && backend.output_queued()? == 0)
}
