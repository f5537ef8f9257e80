//! An open back end, and what is done in the same way around every one.

use std::any::Any;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut, Read};
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::BufMut;

use super::common::hung_up;
use super::contract::{Backend, Release, Stop};
use crate::{Error, Event, Settings};

/// Owns a back end, and releases it when dropped.
pub(crate) struct Opened {
    backend: Option<Arc<dyn Backend>>,
    /// The same back end. Rust 1.85 cannot turn a `dyn Backend` into a `dyn Any`.
    any: Option<Arc<dyn Any + Send + Sync>>,
}

impl Opened {
    pub(crate) fn new(backend: Arc<impl Backend>) -> Self {
        Self { backend: Some(backend.clone()), any: Some(backend) }
    }

    /// The back end, if it is a `T`, for the calls that only one system has.
    pub(super) fn downcast<T: Backend>(&self) -> Option<&T> {
        self.any.as_deref()?.downcast_ref()
    }

    /// Like [`downcast`](Self::downcast), for a call that runs on a worker.
    #[cfg(unix)]
    pub(super) fn downcast_arc<T: Backend>(&self) -> Option<Arc<T>> {
        self.any.clone()?.downcast().ok()
    }

    /// Traces an open, or completes its error.
    pub(crate) fn announce(path: &Path, opened: io::Result<Self>) -> io::Result<Self> {
        let opened = opened.map_err(|error| Error::from_io(error).during("open").at(path))?;
        tracing::debug!(path = %path.display(), "opened");
        Ok(opened)
    }

    /// Releases the back end. Its last reference goes along, so that it is not closed here.
    pub(crate) fn release(mut self, discard: bool) -> Release {
        self.let_go(discard).expect("only a consumed port lacks its back end")
    }

    fn let_go(&mut self, discard: bool) -> Option<Release> {
        self.any = None;
        let backend = self.backend.take()?;
        tracing::debug!(path = %backend.common().path().display(), "closing");
        Some(backend.release(discard))
    }

    /// Gives up the back end without releasing it.
    #[cfg(unix)]
    pub(super) fn forget(mut self) {
        self.backend = None;
    }

    /// Asks a question of a device that is still there, and completes the error.
    pub(crate) fn ask<T>(
        &self,
        operation: &'static str,
        question: impl FnOnce(&Arc<dyn Backend>) -> io::Result<T>,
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

impl dyn Backend {
    /// Reads the next event, if `buf` has room.
    #[inline]
    pub(crate) fn receive(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        let common = self.common();
        let event = if !buf.has_remaining_mut() {
            return Ok(Event::Data(0));
        } else if common.trace_payloads {
            self.receive_shown(buf)
        } else {
            self.read(buf).inspect(|event| common.trace("read", event.count(), &[]))
        };
        match event {
            // A pty's master stops failing if its slave is opened again, but a hang-up is final.
            Err(Stop::Empty | Stop::Held) if common.is_gone() => Err(hung_up().into()),
            event => event,
        }
    }

    /// What is in a `BufMut` cannot be looked at, so payloads go by way of a copy.
    #[cold]
    fn receive_shown(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        let mut copy = [0; 1024];
        let room = buf.remaining_mut().min(copy.len());
        let event = self.read(&mut &mut copy[..room])?;
        self.common().trace("read", event.count(), &copy[..event.count()]);
        buf.put_slice(&copy[..event.count()]);
        Ok(event)
    }

    /// Writes what fits.
    #[inline]
    pub(crate) fn send(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        let common = self.common();
        common.check_present()?;
        let Some(first) = bufs.iter().position(|buf| !buf.is_empty()) else {
            return Ok(0);
        };
        let count = self.write(&bufs[first..])?;
        common.count_written(count);
        first_bytes(bufs, count).for_each(|piece| common.trace("wrote", piece.len(), piece));
        Ok(count)
    }

    /// Applies `settings`, which are possible.
    pub(crate) fn apply(&self, settings: &Settings) -> io::Result<()> {
        tracing::debug!(path = %self.common().path().display(), %settings, "configure");
        self.configure(settings)
    }
}

impl Deref for Opened {
    type Target = Arc<dyn Backend>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        self.backend.as_ref().expect("only a consumed port lacks its back end")
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        self.let_go(false);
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
