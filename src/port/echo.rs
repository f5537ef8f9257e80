//! Taking a port's own echo out of its input.
//!
//! Input is filtered just before each write as well as at each read, so what came before a write
//! is never taken for its echo.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::sync::MutexGuard;
use std::time::{Duration, Instant};

use bytes::BufMut;

use super::SerialPort;
use crate::backend::{Opened, Stop, Wait, first_bytes};
use crate::worker::lock;
use crate::{Event, Queue};

/// How long after its time on the line an echo may still come.
const LATENCY: Duration = Duration::from_millis(500);

/// The most that is held of unread input, and of output that awaits its echo.
const LIMIT: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Echo {
    expected: VecDeque<u8>,
    /// The bits of a byte that the line carries.
    mask: u8,
    /// When all of `expected` should have come.
    due: Option<Instant>,
    /// A collision has been reported, and what remains of `expected` may come in any shape.
    spoiled: bool,
    /// What is left for the reader: a sound byte, or another event.
    input: VecDeque<Result<u8, Other>>,
}

/// An [`Event`] that is not data, in fewer bytes.
#[derive(Clone, Copy)]
enum Other {
    Break,
    Damaged(u8),
    Collision,
}

impl Echo {
    fn hear(&mut self, heard: Result<u8, Other>) {
        match (self.expected.pop_front(), heard) {
            (None, _) => self.input.push_back(heard),
            (Some(sent), Ok(byte)) if (sent ^ byte) & self.mask == 0 => {}
            _ if self.spoiled => {}
            _ => {
                self.spoiled = true;
                self.input.push_back(Err(Other::Collision));
            }
        }
    }

    /// Filters what the back end has, until that stops or enough is held.
    fn pull(&mut self, backend: &Opened, enough: usize) -> Result<(), Stop> {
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
    fn catch_up(&mut self, backend: &Opened) {
        let _ = self.pull(backend, LIMIT);
    }

    fn read(&mut self, backend: &Opened, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        self.pull(backend, 1)?;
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

    fn write(&mut self, backend: &Opened, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.catch_up(backend);
        let (now, settings) = (backend.now(), backend.settings()?);
        let lost = self.due.is_some_and(|due| now > due + LATENCY) && backend.output_queued()? == 0;
        if self.spoiled || lost || self.expected.len() > LIMIT {
            (self.spoiled, self.due) = (false, None);
            self.expected.clear();
        }
        let count = backend.send(bufs)?;
        first_bytes(bufs, count).for_each(|piece| self.expected.extend(piece));
        self.mask = u8::MAX >> (8 - u8::from(settings.data_bits));
        self.due = Some(now + settings.time_to_send(self.expected.len()));
        Ok(count)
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
        self.echo().is_some_and(|echo| !echo.input.is_empty())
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

    /// Empties the filter, after a drain and a discard have left nothing to come.
    pub(super) fn forget_filtered(&self) {
        if let Some(mut echo) = self.echo() {
            *echo = Echo::default();
        }
    }

    /// Does the filter's part of a discard, which has cost `unsent` bytes of output.
    ///
    /// The back end must leave the input to this, since the echoes in it are counted as they go.
    pub(super) fn discard_filtered(&self, queue: Queue, unsent: usize) {
        let Some(mut echo) = self.echo() else {
            return;
        };
        let sent = echo.expected.len().saturating_sub(unsent);
        echo.expected.truncate(sent);
        if queue != Queue::Output {
            echo.input.clear();
            echo.catch_up(&self.backend);
            echo.input.clear();
        }
    }
}
