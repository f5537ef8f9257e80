//! How far the output has got. There is no I/O here, and no clock.
//!
//! Our own server tells when output has left its port. For any other, the shared
//! [`OutputTracker`] works that out from the socket's queue and the speed.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::Settings;
use crate::backend::Output;
use crate::backend::parts::{DeviceBuffer, OutputTracker};

/// What a server is taken to hold, at most, of the bytes that it has acknowledged.
const SERVER: DeviceBuffer =
    DeviceBuffer { capacity: 1024 * 1024, can_be_asked: false, count_step: 64 * 1024 };
/// How many questions our server may owe an answer to. It keeps twice as many.
const MOST_QUESTIONS: usize = 32;

pub(super) struct Outbox {
    /// All of the output. Its queue is what the server has not acknowledged.
    pub(super) tracker: OutputTracker,
    /// The output up to the start of a drain, while later writes keep the queue from emptying.
    before_drain: Option<Box<OutputTracker>>,
    /// Whether bytes need time after the server has them.
    has_wire: bool,
    /// A moment at which the server had no input for us, and the bytes received since.
    input_since: Option<(Instant, u64)>,
    char_time: Duration,
    pub(super) last_write: Instant,
    /// When the last byte would leave a line that runs at the speed that is set, wire or not.
    nominal_end: Instant,
    /// For each question that our server has yet to answer, the bytes written before it.
    questions: VecDeque<u64>,
    /// The bytes that a drain has seen leave, or that our server has said have left.
    drained: u64,
}

impl Outbox {
    pub(super) fn new(has_wire: bool, settings: &Settings, now: Instant) -> Self {
        Self {
            tracker: OutputTracker::new(SERVER, settings, now),
            before_drain: None,
            has_wire,
            input_since: None,
            char_time: settings.char_time(),
            last_write: now,
            nominal_end: now,
            questions: VecDeque::new(),
            drained: 0,
        }
    }

    pub(super) fn configure(&mut self, settings: &Settings) {
        self.tracker.configure(settings);
        self.before_drain.iter_mut().for_each(|tracker| tracker.configure(settings));
        if std::mem::replace(&mut self.char_time, settings.char_time()) != self.char_time {
            self.input_since = None;
        }
    }

    pub(super) fn wrote(&mut self, bytes: usize, now: Instant) {
        self.tracker.wrote(bytes, now);
        self.last_write = now;
        self.nominal_end = self.nominal_end.max(now) + self.time_for(bytes as u64);
    }

    /// Notes that the server has all but `in_transit` bytes at most. One that `is_pausing` us is
    /// holding more than it can send.
    pub(super) fn counted(&mut self, in_transit: usize, is_pausing: bool, now: Instant) {
        let written = self.tracker.written();
        let count = |tracker: &mut OutputTracker| {
            let later = usize::try_from(written - tracker.written()).unwrap_or(usize::MAX);
            match in_transit.saturating_sub(later) {
                _ if tracker.queue_is_empty() => {}
                0 if is_pausing => {}
                queued => tracker.counted_at_most(queued, now),
            }
        };
        if is_pausing && self.tracker.unsent(now) > 0 {
            self.tracker.paused(now);
        }
        count(&mut self.tracker);
        self.before_drain.as_deref_mut().map(count);
        if !self.has_wire && !is_pausing {
            self.tracker.transmitted(written.saturating_sub(in_transit as u64), now);
        }
    }

    /// Notes that all but the bytes after the first `count` have been thrown away.
    pub(super) fn discarded(&mut self, count: u64, now: Instant) {
        self.tracker.transmitted(count, now);
        self.nominal_end = now + self.time_for(self.tracker.written() - count);
        self.drained = self.drained.max(count);
    }

    /// Notes that the server had no input for us at `time`, with the present settings in force.
    pub(super) fn input_was_empty(&mut self, time: Instant) {
        self.input_since = Some((time, 0));
    }

    /// Notes input. If more has come than any line could have carried, the server's port is a pty
    /// or a USB device that ignores the speed, and output needs no time there either.
    pub(super) fn received(&mut self, bytes: usize, now: Instant) {
        /// What the server's adapter, kernel and own gathering may have been holding at the start.
        const HELD: (u64, Duration) = (4096, Duration::from_millis(250));
        let Some((start, count)) = self.input_since else { return };
        let count = count + bytes as u64;
        self.input_since = Some((start, count));
        let elapsed = now.saturating_duration_since(start) + HELD.1;
        if self.time_for(count.saturating_sub(HELD.0)) > elapsed + elapsed / 4 {
            self.has_wire = false;
        }
    }

    /// Whether the first `count` bytes are known to have left.
    pub(super) fn has_drained(&self, count: u64) -> bool {
        self.drained >= count
    }

    /// Works out whether all but the last `except_last` bytes have left.
    pub(super) fn estimate(&mut self, except_last: usize, now: Instant) -> Output {
        let earlier = self.before_drain.take_if(|it| it.progress(0, now) == Output::Sent);
        earlier.inspect(|earlier| self.tracker.transmitted(earlier.written(), now));
        let progress = self.tracker.progress(except_last, now);
        if progress == Output::Sent {
            self.drained = self.drained.max(self.all_but(except_last));
        } else if self.before_drain.is_none() {
            self.before_drain = Some(Box::new(self.tracker));
        }
        progress
    }

    /// The number of bytes written, less the last `except_last`.
    pub(super) fn all_but(&self, except_last: usize) -> u64 {
        self.tracker.written().saturating_sub(except_last as u64)
    }

    /// Returns whether our server should be asked to tell when the output so far has left, in order
    /// to learn of the first `count` bytes. If so, the question counts as asked.
    pub(super) fn needs_question(&mut self, count: u64) -> bool {
        let covered = self.questions.back().map_or(self.drained, |&last| last.max(self.drained));
        let is_needed = covered < count && self.questions.len() < MOST_QUESTIONS;
        if is_needed {
            self.questions.push_back(self.tracker.written());
        }
        is_needed
    }

    pub(super) fn awaits_answer(&self) -> bool {
        !self.questions.is_empty()
    }

    /// Notes our server's answer to the oldest question.
    pub(super) fn answered(&mut self, now: Instant) {
        if let Some(count) = self.questions.pop_front() {
            self.tracker.transmitted(count, now);
            self.drained = self.drained.max(count);
        }
    }

    /// The bytes that are not known to have left.
    pub(super) fn undrained(&self) -> usize {
        usize::try_from(self.tracker.written() - self.drained).unwrap_or(usize::MAX)
    }

    /// The time that the line is reckoned to need for what is unsent.
    pub(super) fn line_time(&self, now: Instant) -> Duration {
        if self.has_wire { self.time_for(self.tracker.unsent(now) as u64) } else { Duration::ZERO }
    }

    /// The time that a line at the speed that is set would still need.
    pub(super) fn nominal_time(&self, now: Instant) -> Duration {
        self.nominal_end.saturating_duration_since(now)
    }

    fn time_for(&self, bytes: u64) -> Duration {
        self.char_time * bytes.min(1 << 24) as u32
    }
}
