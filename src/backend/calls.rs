//! What is done in the same way around the calls on every back end: checks, errors and monitoring.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut, Read};
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use bytes::BufMut;

use super::common::hung_up;
use super::contract::{Backend, Stop, Wait};
use super::monitor::Activity;
use crate::{Error, Event, ModemLines, Queue, Settings};

/// Errors.
impl dyn Backend {
    /// Asks a question of a device that is still there, and completes the error.
    pub(crate) fn ask<T>(
        &self,
        operation: &'static str,
        question: impl FnOnce(&Self) -> io::Result<T>,
    ) -> io::Result<T> {
        let answer = self.common().check_present().and_then(|()| question(self));
        answer.map_err(|error| self.fail(operation, error))
    }

    /// Gives an error its meaning, path and operation.
    #[cold]
    pub(crate) fn fail(&self, operation: &'static str, error: io::Error) -> io::Error {
        let error = self.explain(Error::from_io(error));
        if error.kind() == ErrorKind::BrokenPipe {
            self.common().set_gone();
        }
        error.during(operation).at(self.common().path()).into()
    }

    /// Turns the hang-up that ended a read into `end`, if that was asked for.
    #[inline]
    pub(crate) fn or_eof<T>(&self, read: io::Result<T>, end: T) -> io::Result<T> {
        let wanted = || self.common().eof_on_hang_up.load(Ordering::Relaxed);
        match read {
            Err(error) if error.kind() == ErrorKind::BrokenPipe && wanted() => Ok(end),
            read => read,
        }
    }
}

/// Moving bytes.
impl dyn Backend {
    /// Polls for `wait`. A hang-up ends every wait.
    #[inline]
    pub(crate) fn poll_unless_gone(
        &self,
        cx: &mut Context<'_>,
        wait: Wait,
    ) -> Poll<io::Result<()>> {
        if self.common().is_gone() { Poll::Ready(Ok(())) } else { self.poll(cx, wait) }
    }

    /// Reads the next event for the program, if `buf` has room.
    #[inline]
    pub(crate) fn receive(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        self.receive_with(buf, |buf| self.read_or_hang_up(buf))
    }

    /// Like [`receive`](Self::receive), but the event comes from `read`, which may be a filter.
    #[inline]
    pub(crate) fn receive_with(
        &self,
        buf: &mut dyn BufMut,
        read: impl FnOnce(&mut dyn BufMut) -> Result<Event, Stop>,
    ) -> Result<Event, Stop> {
        if !buf.has_remaining_mut() {
            Ok(Event::Data(0))
        } else if self.common().shows_bytes() {
            self.receive_copy(buf, read)
        } else {
            read(buf).inspect(|&event| self.note_received(event, &[]))
        }
    }

    /// What is in a `BufMut` cannot be looked at, so bytes that are to be shown go by way of a copy.
    #[inline(never)]
    fn receive_copy(
        &self,
        buf: &mut dyn BufMut,
        read: impl FnOnce(&mut dyn BufMut) -> Result<Event, Stop>,
    ) -> Result<Event, Stop> {
        let mut copy = [0; 4096];
        let room = buf.remaining_mut().min(copy.len());
        let event = read(&mut &mut copy[..room])?;
        drop(self.common().monitor.keep_order());
        self.note_received(event, &copy[..event.count()]);
        buf.put_slice(&copy[..event.count()]);
        Ok(event)
    }

    #[inline]
    fn note_received(&self, event: Event, bytes: &[u8]) {
        self.common().note(match event {
            Event::Data(count) => Activity::Received { count, bytes },
            other => Activity::Reported(other),
        });
    }

    /// Reads the next event. A pty's master stops failing if its slave is opened again, but here a
    /// hang-up is final.
    #[inline]
    pub(crate) fn read_or_hang_up(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        match self.read(buf) {
            Err(Stop::Empty | Stop::Held) if self.common().is_gone() => Err(hung_up().into()),
            event => event,
        }
    }

    /// Writes what fits.
    #[cfg_attr(not(unix), allow(dead_code, reason = "only a Tty writes without the port"))]
    #[inline]
    pub(crate) fn send(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        self.send_with(bufs, |bufs| self.write(bufs))
    }

    /// Like [`send`](Self::send), but the bytes go to `write`, which may be a filter.
    #[inline]
    pub(crate) fn send_with(
        &self,
        bufs: &[IoSlice<'_>],
        write: impl FnOnce(&[IoSlice<'_>]) -> Result<usize, Stop>,
    ) -> Result<usize, Stop> {
        let common = self.common();
        common.check_present()?;
        let Some(first) = bufs.iter().position(|buf| !buf.is_empty()) else {
            return Ok(0);
        };
        let _order = common.monitor.keep_order();
        let count = write(&bufs[first..])?;
        first_bytes(bufs, count).for_each(|piece| common.note(Activity::Sent(piece)));
        Ok(count)
    }
}

/// Controls.
impl dyn Backend {
    /// Applies `settings`, which are possible.
    pub(crate) fn apply(&self, settings: &Settings) -> io::Result<()> {
        tracing::debug!(path = %self.common().path().display(), %settings, "configure");
        self.configure(settings)
    }

    /// Tells the observers and the trace of the settings that are now in force.
    pub(crate) fn note_settings(&self) {
        if self.common().monitor.is_observed() || tracing::enabled!(tracing::Level::DEBUG) {
            let _ = self.settings().map(|now| self.common().note(Activity::Settings(&now)));
        }
    }

    pub(crate) fn discard_counted(&self, queue: Queue) -> io::Result<()> {
        let input = (queue != Queue::Output).then(|| self.input_queued().unwrap_or(0));
        let output = (queue != Queue::Input).then(|| self.output_queued().unwrap_or(0));
        self.discard(queue)?;
        for (queue, bytes) in [(Queue::Input, input), (Queue::Output, output)] {
            bytes.inspect(|&bytes| self.common().note(Activity::Discarded { queue, bytes }));
        }
        Ok(())
    }

    pub(crate) fn read_lines(&self) -> io::Result<ModemLines> {
        self.modem_lines().inspect(|&lines| self.common().note(Activity::LinesRead(lines)))
    }

    pub(crate) fn set_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        self.set_modem_lines(dtr, rts).map(|()| self.common().note(Activity::LinesSet { dtr, rts }))
    }

    pub(crate) fn switch_break(&self, on: bool) -> io::Result<()> {
        self.set_break(on).map(|()| self.common().note(Activity::Break(on)))
    }
}

/// The first `count` bytes of `bufs`, piece by piece.
pub(crate) fn first_bytes<'a>(
    bufs: &'a [IoSlice<'_>],
    mut count: usize,
) -> impl Iterator<Item = &'a [u8]> {
    bufs.iter().filter(|buf| !buf.is_empty()).map_while(move |buf| {
        let piece = &buf[..count.min(buf.len())];
        count -= piece.len();
        (!piece.is_empty()).then_some(piece)
    })
}

/// Fills `bufs` in turn from one plain `read`.
pub(crate) fn scatter(
    bufs: &mut [IoSliceMut<'_>],
    read: impl FnOnce(&mut [u8]) -> io::Result<usize>,
) -> io::Result<usize> {
    let mut all = [0; 4096];
    let room = bufs.iter().map(|buf| buf.len()).sum::<usize>().min(all.len());
    let count = read(&mut all[..room])?;
    (&all[..count]).read_vectored(bufs)
}
