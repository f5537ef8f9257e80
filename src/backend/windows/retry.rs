//! Back-off for an operation that keeps completing with nothing done.

use std::time::{Duration, Instant};

/// How many failures in a row, over about a tenth of a second, show that a driver will not recover.
const MAX_FAILURES: u32 = 8;

/// An operation that lasted this long was really waiting, whatever ended it.
const HEALTHY_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Retry {
    started: Option<Instant>,
    misses: u32,
    failures: u32,
    not_before: Option<Instant>,
}

impl Retry {
    /// Whether the operation may start `now`. If so, the caller must start it.
    pub(super) fn start(&mut self, now: Instant) -> bool {
        self.not_before.take_if(|time| *time <= now);
        self.started = Some(now);
        self.not_before.is_none()
    }

    /// When to ask again, if that is still to come.
    pub(super) fn due(&self, now: Instant) -> Option<Instant> {
        self.not_before.filter(|time| *time > now)
    }

    pub(super) fn progressed(&mut self) {
        *self = Self::default();
    }

    /// Notes a completion with nothing done. Returns `false` once there have been too many failures
    /// in a row.
    pub(super) fn missed(&mut self, failed: bool, now: Instant) -> bool {
        if self.started.is_some_and(|started| now - started > HEALTHY_WAIT) {
            self.progressed();
        }
        let pause = Duration::from_millis((1 << self.misses.min(5)) - 1);
        self.not_before = Some(now + pause);
        self.misses = self.misses.saturating_add(1);
        self.failures = if failed { self.failures + 1 } else { 0 };
        self.failures < MAX_FAILURES
    }
}
