//! Working out when a device that cannot tell has finished sending.

use std::time::{Duration, Instant};

use crate::Settings;

/// What a device may have been handed in the last instant: one full-speed USB packet.
const PACKET: usize = 32;

/// How long the first byte is taken to have needed to reach the device, if that was not seen.
const LATENCY: Duration = Duration::from_millis(4);

/// Follows the written bytes through a device's own buffer, by the time that they need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LineTime {
    /// The most that the device can hold.
    capacity: usize,
    char_time: Duration,
    flow_control: bool,
    /// The bytes that may not have left yet.
    pending: usize,
    /// When the last of them leaves, if the line never pauses.
    end: Option<Instant>,
    phase: Phase,
    start: Option<Start>,
}

/// Writes to an idle line, of which the device is not known to have taken anything.
#[derive(Clone, Copy, Debug)]
struct Start {
    at: Instant,
    bytes: usize,
    seen_waiting: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Queued,
    /// Bytes were queued at the last look, so the device may have had the last of them just now.
    Watched,
    /// Bytes were still queued after `end`, so the line has paused.
    Late,
    /// The device has them all, and `end` allows for that.
    HandedOver,
}

impl LineTime {
    pub(crate) fn new(capacity: usize, settings: &Settings) -> Self {
        let (char_time, phase, start) = (Duration::ZERO, Phase::HandedOver, None);
        let mut new =
            Self { capacity, char_time, flow_control: false, pending: 0, end: None, phase, start };
        new.configure(settings);
        new
    }

    /// Takes note of new settings. What is pending goes at the new speed.
    pub(crate) fn configure(&mut self, settings: &Settings) {
        self.flow_control = settings.can_pause();
        if std::mem::replace(&mut self.char_time, settings.char_time()) != self.char_time
            && self.phase != Phase::HandedOver
        {
            self.phase = Phase::Late;
        }
    }

    pub(crate) fn wrote(&mut self, bytes: usize, now: Instant) {
        let start = self.end.map_or(now, |end| end.max(now));
        if self.phase == Phase::HandedOver {
            self.phase = Phase::Queued;
            if start == now {
                self.pending = 0;
            }
        }
        if start == now {
            self.start = Some(Start { at: now, bytes, seen_waiting: false });
        } else if let Some(start) = &mut self.start {
            start.bytes = start.bytes.saturating_add(bytes);
        }
        self.pending = self.pending.saturating_add(bytes);
        self.end = Some(start + self.time_for(bytes));
    }

    /// Takes note of an exact count of the bytes that have not reached the device. The line starts
    /// only when the first one has, and at a high speed that is many characters after the write.
    #[cfg_attr(not(unix), allow(dead_code))]
    pub(crate) fn counted(&mut self, queued: usize, now: Instant) {
        if let Some(start) = self.start.take_if(|start| queued < start.bytes) {
            let longest = if start.seen_waiting { Duration::MAX } else { LATENCY };
            self.end = self.end.map(|end| end + (now - start.at).min(longest));
        } else if let Some(start) = &mut self.start {
            start.seen_waiting = true;
        }
    }

    /// Takes note that some bytes have not reached the device yet.
    pub(crate) fn still_queued(&mut self, now: Instant) {
        if matches!(self.phase, Phase::Queued | Phase::Watched) {
            let late = self.end.is_some_and(|end| now > end);
            self.phase = if late { Phase::Late } else { Phase::Watched };
        }
    }

    /// The time until the last stop bit, given that the device has been handed everything.
    pub(crate) fn left(&mut self, now: Instant) -> Duration {
        let Some(end) = self.end else {
            return Duration::ZERO;
        };
        if self.phase != Phase::HandedOver {
            let held = match self.phase == Phase::Late || self.flow_control {
                true => self.capacity,
                false if now < end || self.phase == Phase::Watched => PACKET,
                false => 0,
            };
            let at_least = now + self.time_for(held.min(self.pending));
            let end = end.min(now + self.time_for(self.capacity)).max(at_least);
            // One character more, for the shift register and a clock that is a little slow.
            let margin = if end > now { self.char_time } else { Duration::ZERO };
            (self.end, self.phase) = (Some(end + margin), Phase::HandedOver);
        }
        self.end.map_or(Duration::ZERO, |end| end.saturating_duration_since(now))
    }

    fn time_for(&self, bytes: usize) -> Duration {
        self.char_time * u32::try_from(bytes).unwrap_or(u32::MAX).min(1 << 24)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds left on a line of one character a millisecond, with a device that holds 256.
    fn left(options: &str, bytes: usize, last_queued: u64, handed_over: u64) -> u128 {
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        let mut line = LineTime::new(256, &format!("10000 {options}").parse().unwrap());
        line.wrote(bytes, start);
        if last_queued > 0 {
            line.still_queued(at(last_queued));
        }
        let left = line.left(at(handed_over));
        assert_eq!(line.left(at(handed_over) + left), Duration::ZERO);
        left.as_millis()
    }

    #[test]
    fn a_short_frame_is_timed_from_its_arrival_in_the_device() {
        assert_eq!(left("", 8, 0, 3), 9);
    }

    #[test]
    fn a_long_frame_is_timed_from_the_write() {
        assert_eq!(left("", 200, 130, 136), 65);
    }

    #[test]
    fn the_line_starts_when_the_device_has_its_first_byte() {
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        for (looks, left) in [(&[(0, 200), (9, 200), (10, 168)][..], 75), (&[(50, 120)], 69)] {
            let mut line = LineTime::new(256, &Settings::new(10_000));
            line.wrote(200, start);
            for &(millis, queued) in looks.iter().chain(&[(136, 0)]) {
                line.counted(queued, at(millis));
            }
            assert_eq!(line.left(at(136)).as_millis(), left);
        }
    }

    #[test]
    fn a_last_packet_that_is_taken_late_gets_its_time() {
        assert_eq!(left("", 200, 199, 201), 33);
    }

    #[test]
    fn nothing_is_left_long_afterwards() {
        assert_eq!(left("", 200, 0, 5000), 0);
    }

    #[test]
    fn a_device_that_ignores_the_speed_costs_no_more_than_its_buffer() {
        assert_eq!(left("", 1_000_000, 900, 1000), 257);
    }

    #[test]
    fn after_a_pause_the_device_may_be_full() {
        assert_eq!(left("", 1000, 4000, 4100), 257);
        assert_eq!(left("rtscts", 100, 0, 4100), 101);
    }
}
