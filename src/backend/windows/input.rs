//! Keeping a read in flight, as a state machine with no I/O and no clock.
//!
//! It asks the driver how much it holds, then reads exactly that, or one byte if it holds none.
//! Such a read ends on its first byte both as Microsoft documents it and under Wine, where a
//! longer one waits until it is full.

use std::mem;
use std::time::Instant;

use super::received::Received;
use super::retry::Retry;
use super::win32::{Completion, ErrorCode};

/// How much is read ahead. Beyond it input stays with the driver, whose flow control then works.
pub(super) const READ_AHEAD: usize = 16 * 1024;

/// The byte that a buffer is filled with before a read, for `lost_its_bytes`.
const UNWRITTEN: u8 = 0xa7;

/// Whether a failed read counted bytes that are not in its buffer. For a failed buffered read,
/// Windows passes on the driver's count but does not copy the data.
pub(super) fn lost_its_bytes(done: &Completion) -> bool {
    let untouched = || done.buffer[..done.count].iter().all(|&byte| byte == UNWRITTEN);
    done.error.is_some() && done.count > 0 && untouched()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Step {
    #[default]
    Ask,
    Asking,
    /// The driver holds this many bytes, and a read is to start.
    Fetch(usize),
    /// Since this time a read is in flight for bytes that the driver says it has.
    Fetching(Instant),
    /// A read is in flight, and the driver had nothing.
    Waiting,
}

#[derive(Default)]
pub(super) struct Input {
    pub(super) received: Received,
    /// Ignore [`READ_AHEAD`], so that the driver's queue empties.
    pub(super) unlimited: bool,
    paused: bool,
    step: Step,
    in_driver: usize,
    /// The last read completed with no bytes. Like a pending read, that shows that the driver has
    /// none.
    last_read_empty: bool,
    buffer: Vec<u8>,
    retry: Retry,
}

impl Input {
    pub(super) fn queued(&self) -> usize {
        self.received.len() + self.in_driver
    }

    /// Whether all that has reached the driver is in `received`, or has its packet on the way.
    pub(super) fn is_caught_up(&self) -> bool {
        self.step == Step::Waiting || self.last_read_empty
    }

    pub(super) fn fetching_since(&self) -> Option<Instant> {
        match self.step {
            Step::Fetching(since) => Some(since),
            _ => None,
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.received.len() >= READ_AHEAD && !self.unlimited
    }

    /// Whether input is streaming in, so that the next driver call is likely to bring more.
    pub(super) fn is_gathering(&self) -> bool {
        (1024..READ_AHEAD * 3 / 4).contains(&self.received.len())
    }

    pub(super) fn is_paused(&self) -> bool {
        self.paused
    }

    pub(super) fn pause(&mut self) {
        self.paused = true;
    }

    /// Resumes after PurgeComm, which makes any earlier count of the driver's queue stale.
    pub(super) fn resume_empty(&mut self) {
        self.received.clear();
        (self.paused, self.in_driver) = (false, 0);
        if matches!(self.step, Step::Asking | Step::Fetch(_)) {
            self.step = Step::Ask;
        }
    }

    pub(super) fn due(&self, now: Instant) -> Option<Instant> {
        self.retry.due(now)
    }

    /// Whether the driver's queue is to be counted now. If so, the caller must request a status.
    pub(super) fn needs_status(&mut self, now: Instant) -> bool {
        let asks =
            self.step == Step::Ask && !self.paused && !self.is_full() && self.retry.start(now);
        if asks {
            self.step = Step::Asking;
        }
        asks
    }

    /// Takes the count from a status.
    pub(super) fn on_status(&mut self, in_driver: usize) {
        if self.fetching_since().is_none() {
            self.in_driver = in_driver;
        }
        if self.step == Step::Asking {
            self.step = Step::Fetch(self.in_driver);
        }
    }

    /// Returns the buffer for the next read, if one is to start now. If the driver gives no status,
    /// the read asks for as much as may be read ahead.
    pub(super) fn next_read(&mut self, no_status: bool, now: Instant) -> Option<Vec<u8>> {
        let (Step::Fetch(count), false) = (self.step, self.paused) else {
            return None;
        };
        self.step = if count == 0 { Step::Waiting } else { Step::Fetching(now) };
        self.last_read_empty &= count == 0;
        self.buffer.clear();
        self.buffer
            .resize(if no_status { READ_AHEAD } else { count.clamp(1, READ_AHEAD) }, UNWRITTEN);
        Some(mem::take(&mut self.buffer))
    }

    /// Takes the end of a read. It is an error only once trying again has proved useless, since
    /// drivers abort reads for no reason, and fail them in many ways when the device has gone.
    pub(super) fn done(
        &mut self,
        done: Completion,
        cancelled: bool,
        now: Instant,
    ) -> Result<(), ErrorCode> {
        self.received.push(&done.buffer[..done.count]);
        self.in_driver = self.in_driver.saturating_sub(done.count);
        (self.step, self.last_read_empty, self.buffer) =
            (Step::Ask, done.count == 0 && !cancelled, done.buffer);
        let failure = done.error.filter(|code| !code.is_timeout());
        if done.count > 0 || cancelled {
            self.retry.progressed();
        } else if !self.retry.missed(failure.is_some(), now) {
            return failure.map_or(Ok(()), Err);
        }
        Ok(())
    }
}
