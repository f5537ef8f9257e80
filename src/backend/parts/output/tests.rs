//! The tracker on a line of one character a millisecond. The simulator's tests try it on a UART.

use super::*;

const MS: Duration = Duration::from_millis(1);

struct Line {
    tracker: OutputTracker,
    start: Instant,
}

impl Line {
    fn timed(capacity: usize, options: &str) -> Self {
        Self::new(DeviceBuffer { capacity, can_be_asked: false, count_step: 256 }, options)
    }

    fn new(device: DeviceBuffer, options: &str) -> Self {
        let (settings, start) = (format!("10000 {options}").parse().unwrap(), Instant::now());
        Self { tracker: OutputTracker::new(device, &settings, start), start }
    }

    fn at(&self, millis: u32) -> Instant {
        self.start + MS * millis
    }

    /// Drains from `millis` on, with the queue's count at each time given by `queued`. Returns the
    /// number of looks and the milliseconds that it took.
    fn drain(&mut self, millis: u32, queued: impl Fn(Duration) -> usize) -> (u32, u128) {
        let (mut now, mut looks) = (self.at(millis), 1);
        loop {
            self.tracker.counted(queued(now - self.start), now);
            match self.tracker.progress(0, now) {
                Output::LookAgainAt(next) => (now, looks) = (next, looks + 1),
                _ => return (looks, (now - self.at(millis)).as_millis()),
            }
        }
    }
}

/// The time left once a device that holds 256 bytes has been handed all of one write.
fn left(options: &str, bytes: usize, last_queued: u32, handed_over: u32) -> u128 {
    let mut line = Line::timed(256, options);
    line.tracker.wrote(bytes, line.start);
    line.tracker.first_writes = None;
    if last_queued > 0 {
        line.tracker.counted_at_most(bytes, line.at(last_queued));
    }
    line.drain(handed_over, |_| 0).1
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
    for (looks, left) in [(&[(0, 200), (9, 200), (10, 168)][..], 75), (&[(50, 120)], 69)] {
        let mut line = Line::timed(256, "");
        line.tracker.wrote(200, line.start);
        for &(millis, queued) in looks {
            line.tracker.counted(queued, line.at(millis));
        }
        assert_eq!(line.drain(136, |_| 0).1, left);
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

#[test]
fn earlier_exchanges_cost_a_drain_nothing() {
    for options in ["", "rtscts"] {
        let mut line = Line::timed(1 << 20, options);
        for exchange in 0..500 {
            line.tracker.wrote(96, line.at(exchange * 100));
            line.tracker.counted(0, line.at(exchange * 100 + 1));
        }
        assert_eq!(line.tracker.unsent(line.at(50_000)), 0);
        line.tracker.wrote(1, line.at(50_000));
        let (_, took) = line.drain(50_000, |time| usize::from(time < MS * 50_003));
        assert!(took < 10, "{took} ms with {options:?}");
    }
}

#[test]
fn later_bytes_do_not_hold_a_drain_up() {
    let mut line = Line::timed(64, "");
    line.tracker.wrote(4000, line.start);
    for (millis, sent) in [(50, false), (99, false), (102, true)] {
        line.tracker.counted(4000 - 64 - millis as usize, line.at(millis));
        assert_eq!(line.tracker.progress(3900, line.at(millis)) == Output::Sent, sent, "{millis}");
    }
}

#[test]
fn a_device_that_can_be_asked_is_not_timed() {
    let mut line = Line::new(DeviceBuffer { capacity: 16, can_be_asked: true, count_step: 1 }, "");
    line.tracker.wrote(10, line.start);
    line.tracker.counted(0, line.start);
    assert_ne!(line.tracker.progress(0, line.at(5000)), Output::Sent);
    line.tracker.transmitted(10, line.at(5000));
    assert_eq!(line.tracker.progress(0, line.at(5000)), Output::Sent);
}

#[test]
fn a_discard_leaves_only_what_the_device_keeps() {
    let mut line = Line::timed(640, "rtscts");
    line.tracker.wrote(4000, line.start);
    line.tracker.discarded(17, line.at(10));
    assert_eq!(line.drain(10, |_| 0).1, 18);
}

#[test]
fn the_end_of_a_moving_queue_is_seen_within_a_character() {
    let mut line = Line::timed(0, "");
    line.tracker.wrote(1000, line.start);
    let (looks, took) = line.drain(0, |time| 1000_usize.saturating_sub(time.as_millis() as usize));
    assert!(looks < 30 && took <= 1001, "{looks} looks, {took} ms");
}

#[test]
fn a_stalled_queue_is_looked_at_four_times_a_second_and_given_up_at_the_limit() {
    let mut line = Line::timed(0, "");
    line.tracker.wrote(1, line.start);
    line.tracker.counted(1, line.start);
    assert!(!line.tracker.has_stalled(line.start + STALL_LIMIT));
    assert!(line.tracker.has_stalled(line.start + STALL_LIMIT + MS * 10));
    let (looks, _) = line.drain(0, |time| usize::from(time.as_secs() < 60));
    assert!((240..280).contains(&looks), "{looks} looks");
}
