//! A receiver: from the edges on a wire to characters.
//!
//! A falling edge starts a frame, and each bit is sampled in its middle. A start bit that is high
//! by then was a glitch. After the first stop bit the receiver looks for a falling edge again, so a
//! line that stays low gives one break. The character is handed over when its frame is over.

use super::format::{Format, LAG, Symbol};
use super::time::{NEVER, Ticks};

#[derive(Debug)]
pub(super) struct Sampler {
    format: Format,
    level: bool,
    /// When the next sample is taken, or `NEVER` between frames.
    sample_at: Ticks,
    taken: u32,
    levels: u16,
    frame_end: Ticks,
    /// A character whose samples are all taken, and the end of its frame.
    done: Option<(Symbol, Ticks)>,
}

impl Sampler {
    pub(super) fn new(format: Format) -> Self {
        let (sample_at, frame_end) = (NEVER, NEVER);
        Self { format, level: true, sample_at, taken: 0, levels: 0, frame_end, done: None }
    }

    pub(super) fn format(&self) -> &Format {
        &self.format
    }

    /// Gives up a frame that is half heard. One that is whole is due at once.
    ///
    /// One that begins at this very moment is heard in the new format. Otherwise, when both ends
    /// change speed and one writes at once, the order of their tasks would decide what arrives.
    pub(super) fn restart(&mut self, now: Ticks, format: Format) {
        let is_beginning = self.frame_end == now + self.format.frame;
        self.catch_up(now);
        let done = self.done.map(|(symbol, _)| (symbol, now));
        *self = Self { level: self.level, done, ..Self::new(format) };
        if is_beginning {
            self.begin_frame(now);
        }
    }

    /// When `take` must next be called.
    pub(super) fn due(&self) -> Ticks {
        self.done.map_or(self.frame_end, |(_, end)| end)
    }

    /// Takes note of the line's level from `now` on.
    pub(super) fn hear(&mut self, now: Ticks, level: bool) {
        if level == self.level {
            return;
        }
        self.catch_up(now);
        self.level = level;
        if !level && self.sample_at == NEVER {
            self.begin_frame(now);
        }
    }

    fn begin_frame(&mut self, now: Ticks) {
        self.sample_at = now + self.format.bit / 2 + LAG;
        self.frame_end = now + self.format.frame;
        (self.taken, self.levels) = (0, 0);
    }

    /// Whether all that it has in hand is a frame of `format` that ends at `end`.
    pub(super) fn is_in_step(&self, format: &Format, end: Ticks) -> bool {
        self.done.is_none() && self.frame_end == end && self.format == *format
    }

    /// Takes all the samples of a frame with which it is in step, and whose stop bits are high.
    pub(super) fn hear_frame(&mut self, levels: u16) {
        self.done = Some((self.format.decode(levels), self.frame_end));
        (self.level, self.sample_at, self.frame_end) = (true, NEVER, NEVER);
    }

    pub(super) fn take(&mut self, now: Ticks) -> Option<Symbol> {
        if self.due() > now {
            return None;
        }
        self.catch_up(now);
        self.done.take().map(|(symbol, _)| symbol)
    }

    /// Takes the samples before `now`, which all have the same level.
    fn catch_up(&mut self, now: Ticks) {
        while self.sample_at < now {
            self.levels |= u16::from(self.level) << self.taken;
            self.taken += 1;
            self.sample_at += self.format.bit;
            let glitch = self.levels & 1 == 1;
            if glitch || self.taken > self.format.stop {
                if !glitch {
                    self.done = Some((self.format.decode(self.levels), self.frame_end));
                }
                (self.sample_at, self.frame_end) = (NEVER, NEVER);
            }
        }
    }
}
