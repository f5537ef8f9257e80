//! Finding the end of our echo after a collision.
//!
//! A collision damages bytes, and can also lose some or add some. So the rest of the echo may be
//! shifted against what was sent. For each small shift, this counts how many of the latest bytes
//! have matched, and believes a shift only when no other explains them as well. That takes the same
//! time for every byte, however much is expected.

use std::collections::VecDeque;

use super::symbol::{Expected, Heard};

/// The most bytes that a collision is taken to lose, or to add, in the middle of a write.
const MAX_SHIFT: usize = 16;

/// The matching bytes that it takes to believe a shift at the end of the echo, and before its end.
const RUN_AT_END: usize = 3;
const RUN_BEFORE_END: usize = 16;

/// The search, over an `expected` that starts with the byte that collided.
pub(super) struct Resync {
    /// The bytes heard since the collision, counting the one that showed it.
    heard: usize,
    /// The number of latest bytes that match at each shift. Index `MAX_SHIFT` is no shift.
    runs: [usize; 2 * MAX_SHIFT + 1],
    /// Where in `expected` the bytes begin that were written after the collision.
    retry_start: usize,
    /// How many of those have just been heard. This finds them however many bytes were lost.
    retry_run: usize,
}

/// A belief that the latest `run` bytes heard were those just before `end` in `expected`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Alignment {
    pub(super) end: usize,
    run: usize,
}

pub(super) enum Outcome {
    Searching,
    /// The byte is part of the echo, which has got this far.
    Found(Alignment),
    /// The echo had ended before this byte.
    Ended(Alignment),
}

impl Resync {
    /// Begins with the byte that showed the collision.
    pub(super) fn new(expected: &VecDeque<Expected>, heard: Heard) -> Self {
        let runs = [0; 2 * MAX_SHIFT + 1];
        let mut new = Self { heard: 0, runs, retry_start: expected.len(), retry_run: 0 };
        new.count(expected, heard);
        // If that byte was an extra one, the whole echo is still to come, and nothing speaks against it.
        new.runs[MAX_SHIFT - 1] = RUN_AT_END;
        new
    }

    pub(super) fn hear(&mut self, expected: &VecDeque<Expected>, heard: Heard) -> Outcome {
        let length = expected.len();
        let at_end = self.best(|end| end == length);
        let was_doubtful = at_end.run >= RUN_AT_END || self.heard >= length;
        self.count(expected, heard);
        // The echo could have ended. It has gone on only if this byte continues a longer match.
        if was_doubtful && self.best(|end| end <= length).run <= at_end.run.max(2) {
            return Outcome::Ended(Alignment { end: length, ..at_end });
        }
        let best = self.best(|end| end <= length);
        let rival = self.best(|end| end <= length && end != best.end);
        if best.end == length && best.run >= RUN_AT_END && best.run > rival.run
            || best.run >= RUN_BEFORE_END && rival.run < RUN_AT_END
        {
            Outcome::Found(best)
        } else if self.heard >= length && self.best(|end| end < length).run < 2 {
            Outcome::Found(Alignment { end: length, ..self.best(|end| end == length) })
        } else {
            Outcome::Searching
        }
    }

    /// Whether `heard` is the next byte of the echo, if nothing was lost or added.
    pub(super) fn is_next(&self, expected: &VecDeque<Expected>, heard: Heard) -> bool {
        expected.get(self.heard).is_some_and(|next| next.matches(heard))
    }

    /// Where the echo stands if no more will come of what was written before the collision.
    pub(super) fn give_up(&self) -> Alignment {
        match self.retry_start + self.retry_run {
            end if end >= self.heard => Alignment { end, run: self.retry_run },
            _ => Alignment { end: self.heard, run: self.runs[MAX_SHIFT] },
        }
    }

    /// Whether, by `alignment`, some bytes that were written after the collision came back wrong.
    pub(super) fn retry_collided(&self, alignment: Alignment) -> bool {
        alignment.end.saturating_sub(alignment.run) > self.retry_start
    }

    /// Notes that `expected` has been cut to `length`.
    pub(super) fn truncate(&mut self, length: usize) {
        self.retry_start = self.retry_start.min(length);
        self.retry_run = self.retry_run.min(length - self.retry_start);
    }

    fn count(&mut self, expected: &VecDeque<Expected>, heard: Heard) {
        let is_at = |place: usize| expected.get(place).is_some_and(|it| it.matches(heard));
        for (index, run) in self.runs.iter_mut().enumerate() {
            let place = (self.heard + index).checked_sub(MAX_SHIFT);
            *run = if place.is_some_and(is_at) { *run + 1 } else { 0 };
        }
        self.retry_run = match is_at(self.retry_start + self.retry_run) {
            true => self.retry_run + 1,
            false => is_at(self.retry_start).into(),
        };
        self.heard += 1;
    }

    /// The longest run among those whose end is `wanted`.
    fn best(&self, wanted: impl Fn(usize) -> bool) -> Alignment {
        let mut best = Alignment::default();
        let mut consider = |end: usize, run: usize| {
            if run > best.run && wanted(end) {
                best = Alignment { end, run };
            }
        };
        for (index, &run) in self.runs.iter().enumerate() {
            consider((self.heard + index).saturating_sub(MAX_SHIFT), run);
        }
        consider(self.retry_start + self.retry_run, self.retry_run);
        best
    }
}
