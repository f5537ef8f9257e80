//! What every back end holds.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use super::options::Options;
use crate::Error;

pub(super) const HUNG_UP: &str = "the device hung up";

/// The error for a hang-up.
pub(crate) fn hung_up() -> io::Error {
    Error::new(ErrorKind::BrokenPipe, HUNG_UP).into()
}

/// What every back end holds: its name, the options that outlast the open, and whether it is gone.
#[derive(Debug)]
pub(crate) struct Common {
    path: Box<Path>,
    /// In nanoseconds, which take half the room of a `Duration`.
    close_grace: u64,
    pub(crate) verify: bool,
    pub(crate) remove_echo: bool,
    pub(crate) eof_on_hang_up: AtomicBool,
    pub(super) trace_payloads: bool,
    gone: AtomicBool,
    /// The bytes that have been written, and how many of them a drain has seen leave.
    written: AtomicU64,
    confirmed: AtomicU64,
}

impl Common {
    pub(crate) fn new(path: &Path, options: &Options) -> Self {
        Self {
            path: path.into(),
            close_grace: options.close_grace.as_nanos().try_into().unwrap_or(u64::MAX),
            verify: options.verify,
            remove_echo: options.remove_echo,
            eof_on_hang_up: options.eof_on_hang_up.into(),
            trace_payloads: options.trace_payloads,
            gone: false.into(),
            written: 0.into(),
            confirmed: 0.into(),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn close_grace(&self) -> Duration {
        Duration::from_nanos(self.close_grace)
    }

    #[inline]
    pub(crate) fn is_gone(&self) -> bool {
        self.gone.load(Ordering::Acquire)
    }

    #[inline]
    pub(crate) fn check_present(&self) -> io::Result<()> {
        if self.is_gone() { Err(hung_up()) } else { Ok(()) }
    }

    pub(super) fn count_written(&self, bytes: usize) {
        self.written.fetch_add(bytes as u64, Ordering::AcqRel);
    }

    pub(crate) fn written(&self) -> u64 {
        self.written.load(Ordering::Acquire)
    }

    /// Notes that the first `count` bytes have left.
    pub(crate) fn confirm(&self, count: u64) {
        self.confirmed.fetch_max(count, Ordering::AcqRel);
    }

    /// The bytes that have been written since a drain last ended.
    pub(crate) fn unconfirmed(&self) -> usize {
        let confirmed = self.confirmed.load(Ordering::Acquire);
        usize::try_from(self.written() - confirmed).unwrap_or(usize::MAX)
    }

    /// Makes a hang-up final.
    pub(crate) fn set_gone(&self) {
        if !self.gone.swap(true, Ordering::AcqRel) {
            tracing::debug!(path = %self.path.display(), "hung up");
        }
    }

    #[inline]
    pub(super) fn trace(&self, verb: &str, bytes: usize, payload: &[u8]) {
        let payload = || tracing::field::display(payload.escape_ascii());
        let path = self.path.display();
        tracing::trace!(%path, bytes, payload = self.trace_payloads.then(payload), "{verb}");
    }
}
