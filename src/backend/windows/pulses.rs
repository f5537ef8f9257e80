//! Telling a pulse on a modem line from a change of its level.
//!
//! The driver's event says only that a line has changed, and may come after the new level has been
//! read. Counting every event would then report that change twice.

use super::win32::{LINE_EVENTS, LINE_LEVELS};

#[derive(Default)]
pub(super) struct Pulses {
    levels: Option<u32>,
    /// The level has changed, and the event for that is still to come.
    owed: [bool; 4],
    counts: [u32; 4],
}

impl Pulses {
    /// Takes the `events` since the last reading and the `levels` read after them, and returns the
    /// count of changes for CTS, DSR, DCD and RI.
    pub(super) fn count(&mut self, events: u32, levels: u32) -> [u32; 4] {
        let moved = self.levels.replace(levels).map_or(0, |before| before ^ levels);
        for (line, (owed, count)) in self.owed.iter_mut().zip(&mut self.counts).enumerate() {
            let (told, moved) = (events & LINE_EVENTS[line] != 0, moved & LINE_LEVELS[line] != 0);
            *count = count.wrapping_add(u32::from(moved || (told && !*owed)));
            *owed = !told && (moved || *owed);
        }
        self.counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pulse_counts_and_a_late_event_does_not() {
        let mut pulses = Pulses::default();
        let (event, level) = (LINE_EVENTS[2], LINE_LEVELS[2]);
        let readings = [(0, 0), (event, 0), (0, level), (0, level), (event, level), (event, level)];
        let counts = readings.map(|(events, levels)| pulses.count(events, levels));
        assert_eq!(counts, [0, 1, 2, 2, 2, 3].map(|count| [0, 0, count, 0]));
    }
}
