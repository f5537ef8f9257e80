//! A transmitter's shift register: one frame, from edge to edge.

use super::format::Format;
use super::time::{NEVER, Ticks};

#[derive(Debug)]
pub(super) struct Shifter {
    /// What it puts on the line now.
    pub(super) level: bool,
    /// When the level changes or the frame ends.
    pub(super) next: Ticks,
    /// When the latest frame ends or ended.
    pub(super) end: Ticks,
    /// The levels of the whole frame, and of the `left` bits that are still to come.
    pub(super) frame: u16,
    levels: u16,
    left: u32,
    bit: Ticks,
}

impl Shifter {
    pub(super) const IDLE: Self =
        Self { level: true, next: NEVER, end: NEVER, frame: 0, levels: 0, left: 0, bit: 0 };

    pub(super) fn is_busy(&self) -> bool {
        self.next != NEVER
    }

    pub(super) fn load(&mut self, now: Ticks, levels: u16, format: &Format) {
        let (end, left, bit) = (now + format.frame, format.bits, format.bit);
        *self = Self { level: true, next: now, end, frame: levels, levels, left, bit };
        self.shift();
    }

    /// Leaves out all the edges before the frame's end.
    pub(super) fn skip(&mut self) {
        (self.level, self.next, self.left) = (true, self.end, 0);
    }

    /// Moves on to what follows the time `next`, and returns whether that was the frame's end.
    pub(super) fn shift(&mut self) -> bool {
        if self.left == 0 {
            (self.level, self.next) = (true, NEVER);
            return true;
        }
        self.level = self.levels & 1 == 1;
        let changes = self.levels ^ u16::from(self.level).wrapping_neg();
        let run = changes.trailing_zeros().min(self.left);
        self.levels >>= run;
        self.left -= run;
        self.next += self.bit * Ticks::from(run);
        false
    }
}
