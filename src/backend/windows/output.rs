//! The output that waits for the driver, and the write in flight. There is no I/O and no clock here.
//!
//! A write completes when the driver has passed its last byte on: to a queue of its own, to a FIFO
//! or to an adapter's buffer. The driver's status counts the first of those. Nothing tells when the
//! others are empty, so the [`OutputTracker`] works that out from the speed.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::mem;
use std::time::Instant;

use super::retry::Retry;
use super::win32::{Completion, ErrorCode};
use crate::Settings;
use crate::backend::Output as Progress;
use crate::backend::parts::{DeviceBuffer, OutputTracker};

/// What a device is taken to hold: as much as a CP2102.
const DEVICE_BUFFER: usize = 640;

/// What a 16550 still sends after a purge, from its FIFO and its shift register.
const FIFO: usize = 17;

/// The bounds on the size of one write. The lower one keeps a frame in one piece.
const MIN_ROOM: usize = 4096;
const MAX_ROOM: usize = 64 * 1024;

/// How up to date the count of the driver's queue is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum DriverCount {
    Known,
    /// A status is to be requested at this time.
    Due(Instant),
    /// A status has been requested, and no write has completed since.
    Requested,
}

struct WriteInFlight {
    length: usize,
    /// It was started before the latest status was requested, so that status may count it.
    is_in_status: bool,
    discarded: bool,
}

pub(super) struct Output {
    pub(super) suspended: bool,
    /// Nothing more may be queued, since the process is ending.
    pub(super) sealed: bool,
    /// No write starts, and the one in flight is to be cancelled.
    purging: bool,
    queued: Vec<u8>,
    /// The last write's buffer, kept for reuse.
    spare: Vec<u8>,
    flight: Option<WriteInFlight>,
    /// START and STOP characters. The first may be in flight.
    urgent: VecDeque<u8>,
    /// The bytes that the driver has and has not passed on, with those of the write in flight.
    in_driver: usize,
    count: DriverCount,
    /// Without a wire there is no device buffer, and bytes are gone when their write completes.
    wire: bool,
    write_size: usize,
    tracker: OutputTracker,
    /// The tracker has been given a count since [`progress`](Self::progress) was last called.
    has_news: bool,
    retry: Retry,
}

impl Output {
    pub(super) fn new(wire: bool, now: Instant) -> Self {
        let device = DeviceBuffer {
            capacity: if wire { DEVICE_BUFFER } else { 0 },
            can_be_asked: false,
            // Some drivers show no progress until a write completes. A longer one takes only 0.1 s.
            count_step: MIN_ROOM,
        };
        Self {
            suspended: false,
            sealed: false,
            purging: false,
            queued: Vec::new(),
            spare: Vec::new(),
            flight: None,
            urgent: VecDeque::new(),
            in_driver: 0,
            count: DriverCount::Known,
            wire,
            write_size: MAX_ROOM,
            tracker: OutputTracker::new(device, &Settings::default(), now),
            has_news: false,
            retry: Retry::default(),
        }
    }

    pub(super) fn configure(&mut self, settings: &Settings) {
        self.tracker.configure(settings);
        if self.wire {
            // A write holds a tenth of a second, so that few are needed.
            self.write_size = (settings.baud_rate as usize / 100).clamp(MIN_ROOM, MAX_ROOM);
        }
    }

    pub(super) fn tracker(&self) -> &OutputTracker {
        &self.tracker
    }

    /// How many more bytes may be queued.
    pub(super) fn room(&self) -> usize {
        if self.sealed { 0 } else { self.write_size.saturating_sub(self.queued.len()) }
    }

    pub(super) fn push(&mut self, bufs: &[IoSlice<'_>], now: Instant) -> usize {
        let before = self.queued.len();
        for buf in bufs {
            self.queued.extend_from_slice(&buf[..buf.len().min(self.room())]);
        }
        self.tracker.wrote(self.queued.len() - before, now);
        self.queued.len() - before
    }

    pub(super) fn push_urgent(&mut self, byte: u8, now: Instant) {
        self.urgent.push_back(byte);
        self.tracker.wrote(1, now);
    }

    pub(super) fn urgent(&self) -> &VecDeque<u8> {
        &self.urgent
    }

    /// The bytes that have not reached the device.
    pub(super) fn queued(&self) -> usize {
        self.queued.len() + self.urgent.len() + self.in_driver
    }

    pub(super) fn is_writing(&self) -> bool {
        self.flight.is_some()
    }

    fn has_more(&self) -> bool {
        self.flight.is_some() || !self.queued.is_empty() || !self.urgent.is_empty()
    }

    pub(super) fn is_sent(&self) -> bool {
        !self.has_more() && self.tracker.unconfirmed() == 0
    }

    /// Whether [`progress`](Self::progress) is worth calling again.
    pub(super) fn has_news(&self) -> bool {
        self.has_news || self.is_sent()
    }

    /// Whether all but the last `except_last` bytes have left, and if not, how to learn when.
    pub(super) fn progress(&mut self, except_last: usize, now: Instant) -> Progress {
        self.has_news = false;
        // A driver with a queue of its own may leave the write in flight out of its count. Then the
        // count is of earlier bytes, and the whole of that write is still behind them.
        let uncounted = self.flight.as_ref().map_or(0, |flight| flight.length);
        match except_last.saturating_sub(uncounted) {
            _ if self.is_sent() => Progress::Sent,
            // The reactor follows the last byte by itself, and wakes the waiter on time.
            0 => Progress::Waiting,
            except_last => self.tracker.progress(except_last, now),
        }
    }

    pub(super) fn is_purging(&self) -> bool {
        self.purging
    }

    /// Throws away all that has been written so far. What is written from now on is kept.
    pub(super) fn start_purge(&mut self) {
        self.purging = true;
        self.queued.clear();
        self.urgent.clear();
        if let Some(flight) = &mut self.flight {
            flight.discarded = true;
        }
    }

    pub(super) fn end_purge(&mut self, now: Instant) {
        self.purging = false;
        if self.flight.is_none() {
            self.in_driver = 0;
        }
        self.tracker.discarded(FIFO, now);
        // These were written during the purge, or are in a write that the driver would not give up.
        if self.queued() > 0 {
            self.tracker.wrote(self.queued(), now);
        }
    }

    /// Returns the buffer for the next write, if one is to start now.
    pub(super) fn next_write(&mut self, now: Instant) -> Option<Vec<u8>> {
        let held = self.flight.is_some() || self.suspended || self.purging;
        if held || self.queued.is_empty() || !self.retry.start(now) {
            return None;
        }
        let length = self.queued.len();
        self.flight = Some(WriteInFlight { length, is_in_status: false, discarded: false });
        self.in_driver += length;
        Some(mem::replace(&mut self.queued, mem::take(&mut self.spare)))
    }

    /// Takes the end of a write. What one that was cut short did not send is sent next.
    ///
    /// After any other failure nobody knows what was sent, and so it is final. That includes an abort
    /// or a timeout with a count of zero. Microsoft's driver gives that count however much it has sent,
    /// and usbser.sys can time out on every write until the device is plugged in again.
    pub(super) fn done(&mut self, done: Completion, now: Instant) -> Result<(), ErrorCode> {
        let Completion { mut buffer, count, error, .. } = done;
        let Some(flight) = self.flight.take() else {
            return Ok(());
        };
        buffer.drain(..if flight.discarded { buffer.len() } else { count });
        if !buffer.is_empty() {
            buffer.append(&mut self.queued);
            mem::swap(&mut buffer, &mut self.queued);
        }
        self.spare = buffer;
        self.in_driver = 0;
        self.handed_over(now);
        match error {
            Some(code) if !code.is_transient() => return Err(code),
            _ if count > 0 || flight.discarded => self.retry.progressed(),
            Some(uncounted) => return Err(uncounted),
            None => _ = self.retry.missed(false, now),
        }
        Ok(())
    }

    /// Takes the end of an urgent character. One that the driver refused goes with the next write.
    pub(super) fn urgent_done(&mut self, sent: bool, now: Instant) {
        if sent {
            self.urgent.pop_front();
            self.handed_over(now);
        } else {
            self.queued.splice(..0, self.urgent.drain(..));
        }
    }

    /// Notes that the driver has only now passed bytes on.
    fn handed_over(&mut self, now: Instant) {
        if self.wire {
            // They may be in the driver's own queue, so the count stands until a status lowers it.
            self.report(self.tracker.queued(), now);
            self.count = DriverCount::Due(now);
        } else {
            self.report(self.queued(), now);
        }
    }

    fn report(&mut self, queued: usize, now: Instant) {
        if !self.tracker.queue_is_empty() {
            self.tracker.counted_at_most(queued, now);
            self.has_news = true;
        }
    }

    /// Whether the driver's queue is to be counted now.
    pub(super) fn needs_status(&self, now: Instant) -> bool {
        matches!(self.count, DriverCount::Due(time) if time <= now)
    }

    /// Notes that a status has been requested, for whatever reason.
    pub(super) fn status_requested(&mut self) {
        self.count = DriverCount::Requested;
        if let Some(flight) = &mut self.flight {
            flight.is_in_status = true;
        }
    }

    /// Takes the count of the driver's queue from that status.
    pub(super) fn on_status(&mut self, counted: usize, now: Instant) {
        if self.count != DriverCount::Requested {
            return;
        }
        self.count = DriverCount::Known;
        self.in_driver = match &self.flight {
            None if self.tracker.queue_is_empty() => 0,
            None => counted,
            // A count of zero is from a driver that leaves the write in flight out.
            Some(flight) if flight.is_in_status && counted > 0 => counted,
            Some(flight) => counted + flight.length,
        };
        self.report(self.queued(), now);
        if self.in_driver > 0 && self.flight.is_none() {
            if let Progress::LookAgainAt(time) = self.tracker.progress(0, now) {
                self.count = DriverCount::Due(time);
            }
        }
    }

    /// Lets time pass, and returns when it next matters.
    pub(super) fn advance(&mut self, now: Instant) -> Option<Instant> {
        let timer = match self.count {
            DriverCount::Due(time) => Some(time),
            _ if !self.tracker.queue_is_empty() => None,
            _ => match self.tracker.progress(0, now) {
                Progress::LookAgainAt(time) => Some(time),
                _ => None,
            },
        };
        timer.filter(|time| *time > now).into_iter().chain(self.retry.due(now)).min()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::super::win32::Op;
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// An output whose characters take a millisecond each, with a write of `count` bytes in flight.
    fn writing(count: usize, start: Instant) -> (Output, Completion) {
        let mut output = Output::new(true, start);
        output.configure(&Settings::new(10_000));
        assert_eq!(output.push(&[IoSlice::new(&vec![0; count])], start), count);
        let buffer = output.next_write(start).unwrap();
        (output, Completion { op: Op::Write, buffer, count, error: None })
    }

    /// The write completes after `took` milliseconds, and the driver's own queue is empty after
    /// `emptied`. Returns when the bytes are taken to have left.
    fn sent_after(count: usize, took: u32, emptied: u32) -> u128 {
        let start = Instant::now();
        let ((mut output, done), mut now) = (writing(count, start), start + MS * took);
        output.done(done, now).unwrap();
        loop {
            if output.needs_status(now) {
                output.status_requested();
                output.on_status(if now < start + MS * emptied { count } else { 0 }, now);
            }
            match output.advance(now) {
                Some(next) => now = next,
                None => break,
            }
        }
        assert!(output.is_sent());
        (now - start).as_millis()
    }

    #[test]
    fn bytes_that_an_adapter_swallowed_get_their_time_on_the_line() {
        assert_eq!(sent_after(200, 1, 0), 202);
    }

    #[test]
    fn after_a_stall_the_device_may_hold_everything() {
        assert_eq!(sent_after(200, 5000, 0), 5201);
        assert_eq!(sent_after(3, 5000, 0), 5004);
    }

    #[test]
    fn a_queue_in_the_driver_is_waited_for() {
        assert!((2101..=2351).contains(&sent_after(100, 0, 2000)));
    }

    #[test]
    fn a_status_from_before_a_completion_does_not_end_a_drain() {
        let start = Instant::now();
        let (mut output, done) = writing(100, start);
        output.status_requested();
        output.done(done, start).unwrap();
        output.on_status(0, start);
        let later = start + MS * 5000;
        output.advance(later);
        assert!(!output.is_sent() && output.needs_status(later));
    }

    #[test]
    fn a_count_that_leaves_out_the_write_in_flight_does_not_end_a_drain_of_earlier_bytes() {
        let start = Instant::now();
        let (mut output, done) = writing(100, start);
        output.done(done, start).unwrap();
        output.push(&[IoSlice::new(&[0; 4000])], start);
        output.next_write(start).unwrap();
        output.status_requested();
        output.on_status(100, start);
        assert_ne!(output.progress(4000, start), Progress::Sent);
    }
}
