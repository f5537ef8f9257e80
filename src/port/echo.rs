//! Taking a port's own echo out of its input.
//!
//! Input is filtered just before each write as well as at each read, so what came before a write
//! is never taken for its echo.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::sync::{Arc, MutexGuard};
use std::time::{Duration, Instant};

use bytes::BufMut;

use super::sequence::Target;
use super::{SerialPort, Shared};
use crate::backend::{Stop, Wait, first_bytes};
use crate::rt::lock;
use crate::{Event, OnBreak, Queue};

/// How long after its time on the line an echo may still come.
const LATENCY: Duration = Duration::from_millis(500);

/// The most that is held of unread input, and of output that awaits its echo.
const LIMIT: usize = 1 << 20;

/// A sound byte, or another event.
type Heard = Result<u8, Other>;

#[derive(Default)]
pub(super) struct Echo {
    expected: VecDeque<Sent>,
    /// The bits of a byte that the line carries.
    mask: u8,
    /// When all of `expected` should have come.
    due: Option<Instant>,
    /// While there is one, `expected` holds no break.
    spoiled: Option<Spoiled>,
    /// What is left for the reader.
    input: VecDeque<Heard>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sent {
    Byte(u8),
    /// It may come back as a break, as a zero, or not at all.
    Break,
}

/// The rest of an echo whose collision has been reported. It comes ahead of what is expected, in
/// any shape, and perhaps not all of it. So it ends where the next echo is found.
#[derive(Clone, Copy)]
struct Spoiled {
    /// The most that may still come.
    left: usize,
    due: Option<Instant>,
    /// How much of the start of `expected` the latest input is.
    found: usize,
    /// A reader has come to wait, and `due` is no earlier than that. So what it finds long after
    /// has only just come.
    awaited: bool,
}

/// An [`Event`] that is not data, in fewer bytes.
#[derive(Clone, Copy)]
enum Other {
    Break,
    Damaged(u8),
    Collision,
}

impl Echo {
    fn hear(&mut self, heard: Heard) {
        if let Some(spoiled) = self.spoiled.take() {
            return self.seek(spoiled, heard);
        }
        while self.expected.front() == Some(&Sent::Break) {
            // In a run of zeros, the one in doubt is taken to be the last.
            if self.is_at(1, heard) && matches!(heard, Ok(0)) {
                self.expected.remove(1);
                return;
            }
            self.expected.pop_front();
            if matches!(heard, Ok(0) | Err(Other::Break)) {
                return;
            }
        }
        if self.expected.is_empty() {
            self.input.push_back(heard);
        } else if self.is_at(0, heard) {
            self.expected.pop_front();
        } else {
            self.collide(self.expected.len() - 1);
        }
    }

    fn is_at(&self, place: usize, heard: Heard) -> bool {
        let same = |sent: u8| heard.is_ok_and(|byte| (sent ^ byte) & self.mask == 0);
        matches!(self.expected.get(place), Some(&Sent::Byte(sent)) if same(sent))
    }

    /// Looks for the expected echo behind a spoiled one.
    fn seek(&mut self, spoiled: Spoiled, heard: Heard) {
        let Spoiled { left, found, .. } = spoiled;
        let starts_after = |skipped: &usize| {
            *skipped > found
                || self.is_at(found - skipped, heard)
                    && self
                        .expected
                        .range(*skipped..found)
                        .eq(self.expected.range(..found - skipped))
        };
        let Some(skipped) = (0..=left).find(starts_after) else {
            return self.collide(left + self.expected.len() - found - 1);
        };
        let (left, found) = (left - skipped, found + 1 - skipped);
        if left == 0 || found == self.expected.len().max(1) {
            self.expected.drain(..found);
        } else {
            self.spoiled = Some(Spoiled { left, found, ..spoiled });
        }
    }

    /// Reports a collision, after which up to `left` more is not input.
    fn collide(&mut self, left: usize) {
        self.input.push_back(Err(Other::Collision));
        self.spoil(left);
    }

    fn spoil(&mut self, left: usize) {
        self.expected.clear();
        self.spoiled =
            (left > 0).then_some(Spoiled { left, due: self.due, found: 0, awaited: false });
    }

    /// Filters all that waits, and stops expecting what is long overdue.
    fn prepare(&mut self, backend: &Target) -> io::Result<()> {
        self.catch_up(backend);
        if is_lost(backend, self.due)? || self.expected.len() > LIMIT {
            (self.spoiled, self.due) = (None, None);
            self.expected.clear();
        }
        self.end_lost_spoil(backend)
    }

    fn end_lost_spoil(&mut self, backend: &Target) -> io::Result<()> {
        if let Some(spoiled) = self.spoiled {
            if is_lost(backend, spoiled.due)? {
                self.expected.drain(..spoiled.found);
                self.spoiled = None;
            }
        }
        Ok(())
    }

    /// Takes note that a reader wants input, and returns whether any is here for it.
    fn is_ready(&mut self, backend: &Target) -> bool {
        let empty = self.input.is_empty();
        if let Some(spoiled) = self.spoiled.as_mut().filter(|spoiled| empty && !spoiled.awaited) {
            (spoiled.due, spoiled.awaited) = (spoiled.due.max(Some(backend.now())), true);
        }
        !empty
    }

    /// Filters what the back end has, until that stops or enough is held.
    fn pull(&mut self, backend: &Target, enough: usize) -> Result<(), Stop> {
        let mut buf = [0; 1024];
        while self.input.len() < enough {
            match backend.receive(&mut &mut buf[..])? {
                Event::Data(0) => {}
                Event::Data(count) => buf[..count].iter().for_each(|&byte| self.hear(Ok(byte))),
                Event::Damaged(byte) => self.hear(Err(Other::Damaged(byte))),
                _ => self.hear(Err(Other::Break)),
            }
        }
        Ok(())
    }

    /// Filters all that waits. A failure is left for a read to meet again.
    fn catch_up(&mut self, backend: &Target) {
        let _ = self.pull(backend, LIMIT);
    }

    fn read(&mut self, backend: &Target, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        if !self.is_ready(backend) {
            // If this fails the device is gone, and its last input is still to be read.
            let _ = self.end_lost_spoil(backend);
            self.pull(backend, 1)?;
        }
        let mut count = 0;
        while buf.has_remaining_mut() {
            match self.input.front() {
                Some(&Ok(byte)) => buf.put_u8(byte),
                Some(&Err(other)) if count == 0 => {
                    self.input.pop_front();
                    return Ok(match other {
                        Other::Break => Event::Break,
                        Other::Damaged(byte) => Event::Damaged(byte),
                        Other::Collision => Event::Collision,
                    });
                }
                _ => break,
            }
            self.input.pop_front();
            count += 1;
        }
        Ok(Event::Data(count))
    }

    fn write(&mut self, backend: &Target, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.prepare(backend)?;
        let settings = backend.settings()?;
        let count = backend.send(bufs)?;
        self.expected.extend(first_bytes(bufs, count).flatten().copied().map(Sent::Byte));
        self.mask = u8::MAX >> (8 - u8::from(settings.data_bits));
        self.due = Some(backend.now() + settings.time_to_send(self.to_come()));
        Ok(count)
    }

    /// The most that may still be heard of our output.
    fn to_come(&self) -> usize {
        let all = self.expected.len();
        self.spoiled.map_or(all, |spoiled| spoiled.left + all - spoiled.found)
    }

    fn expect_break(&mut self, backend: &Target) -> io::Result<()> {
        self.prepare(backend)?;
        if backend.settings()?.on_break != OnBreak::Ignore {
            self.due = Some(backend.now());
            match self.spoiled {
                Some(_) => self.spoil(self.to_come() + 1),
                None => self.expected.push_back(Sent::Break),
            }
        }
        Ok(())
    }

    /// Stops expecting the last `count` bytes written.
    fn take_back(&mut self, count: usize) {
        let kept = self.to_come().saturating_sub(count);
        match self.spoiled {
            Some(_) => self.spoil(kept),
            None => self.expected.truncate(kept),
        }
    }
}

/// Whether an echo that was `due` then can no longer come.
fn is_lost(backend: &Target, due: Option<Instant>) -> io::Result<bool> {
    Ok(due.is_some_and(|due| backend.now() > due + LATENCY) && backend.output_queued()? == 0)
}

/// Discards for a port that may have a filter.
pub(super) struct Discarder(Option<Arc<Shared>>);

impl Discarder {
    /// A filter reads the input away, since the echoes in it are counted as they go.
    pub(super) fn discard(&self, backend: &Target, queue: Queue) -> io::Result<()> {
        let Some(shared) = &self.0 else {
            return backend.discard(queue);
        };
        if queue != Queue::Output {
            let mut echo = lock(&shared.echo);
            echo.input.clear();
            echo.catch_up(backend);
            echo.input.clear();
        }
        if queue != Queue::Input {
            let unsent = backend.output_queued()?;
            backend.discard(Queue::Output)?;
            lock(&shared.echo).take_back(unsent);
        }
        Ok(())
    }
}

impl SerialPort {
    #[inline]
    fn echo(&self) -> Option<MutexGuard<'_, Echo>> {
        self.backend.common().remove_echo.then(|| lock(&self.shared().echo))
    }

    /// Runs `call` on the filter, and tells the readers of any input that it leaves there.
    fn with_echo<T>(&self, call: impl FnOnce(&mut Echo) -> T) -> T {
        let mut echo = lock(&self.shared().echo);
        let result = call(&mut echo);
        let left = !echo.input.is_empty();
        drop(echo);
        if left {
            self.wake(Wait::Read);
        }
        result
    }

    #[inline]
    pub(super) fn has_filtered_input(&self) -> bool {
        self.echo().is_some_and(|mut echo| echo.is_ready(&self.backend))
    }

    /// Reads the next event without waiting.
    #[inline]
    pub(super) fn receive(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        match self.backend.common().remove_echo && buf.has_remaining_mut() {
            false => self.backend.receive(buf),
            true => self.with_echo(|echo| echo.read(&self.backend, buf)),
        }
    }

    /// Writes what fits without waiting, unless writes are held back.
    #[inline]
    pub(super) fn send(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        let pass = self.pass_for_writing()?;
        let Some(mut echo) = self.echo() else {
            return self.backend.send(bufs);
        };
        let written = echo.write(&self.backend, bufs);
        drop((echo, pass));
        self.with_echo(|_| written)
    }

    /// The bytes that reads can give.
    pub(super) fn input_left(&self) -> io::Result<usize> {
        if !self.backend.common().remove_echo {
            return self.backend.input_queued();
        }
        self.with_echo(|echo| {
            echo.catch_up(&self.backend);
            Ok(echo.input.len())
        })
    }

    /// Tells the filter of a break that is about to begin.
    pub(super) fn expect_break(&self) -> io::Result<()> {
        match self.backend.common().remove_echo {
            true => self.with_echo(|echo| echo.expect_break(&self.backend)),
            false => Ok(()),
        }
    }

    pub(super) fn discarder(&self) -> Discarder {
        Discarder(self.backend.common().remove_echo.then(|| self.shared().clone()))
    }
}
