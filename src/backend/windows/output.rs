//! Queued output and when it will be gone, as a state machine with no I/O and no clock.
//!
//! A write ends when the driver has passed its last byte on, to a FIFO or to an adapter's buffer.
//! Nothing tells when those are empty, so that is worked out from the speed.

use std::collections::VecDeque;
use std::io::IoSlice;
use std::mem;
use std::time::{Duration, Instant};

use super::retry::Retry;
use super::win32::{Completion, ErrorCode};
use crate::Settings;
use crate::backend::LineTime;

/// What a device is taken to hold: as much as a CP2102.
pub(super) const DEVICE_BUFFER: usize = 640;

/// What a 16550 still sends after a purge, from its FIFO and its shift register.
const FIFO: usize = 17;

/// The bounds on one write. The least keeps a frame in one piece.
const MIN_ROOM: usize = 4096;
const MAX_ROOM: usize = 64 * 1024;

/// The longest time between two looks at a queue in the driver.
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// What is known of the bytes that the driver has taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Tail {
    #[default]
    Sent,
    /// The driver is to be asked about its queue at this time.
    Ask(Instant),
    Asking,
    /// The driver's queue is empty, and the line will be at this time.
    Leaving(Instant),
}

struct Flight {
    /// The bytes that have not gone, as far as the driver has said.
    left: usize,
    started: Instant,
    discarded: bool,
}

#[derive(Default)]
pub(super) struct Output {
    pub(super) suspended: bool,
    /// Nothing more may be queued, since the process is ending.
    pub(super) sealed: bool,
    /// No write starts, and the one in flight is to be cancelled.
    purging: bool,
    queued: Vec<u8>,
    spare: Vec<u8>,
    flight: Option<Flight>,
    /// START and STOP characters. The first may be in flight.
    urgent: VecDeque<u8>,
    in_driver: usize,
    tail: Tail,
    /// The settings and the timing of the wire, if there is one.
    wire: Option<(Settings, LineTime)>,
    unconfirmed: usize,
    retry: Retry,
}

impl Output {
    pub(super) fn set_wire(&mut self, settings: &Settings) {
        let mut line = self.wire.take().map_or(LineTime::new(DEVICE_BUFFER, settings), |it| it.1);
        line.configure(settings);
        self.wire = Some((settings.clone(), line));
    }

    fn line(&mut self) -> Option<&mut LineTime> {
        self.wire.as_mut().map(|(_, line)| line)
    }

    /// What may still be queued. A write holds a tenth of a second, so that few are needed.
    pub(super) fn room(&self) -> usize {
        if self.sealed {
            return 0;
        }
        let tenth = self.wire.as_ref().map_or(MAX_ROOM, |(it, _)| it.baud_rate as usize / 100);
        tenth.clamp(MIN_ROOM, MAX_ROOM).saturating_sub(self.queued.len())
    }

    pub(super) fn push(&mut self, bufs: &[IoSlice<'_>], now: Instant) -> usize {
        let before = self.queued.len();
        for buf in bufs {
            self.queued.extend_from_slice(&buf[..buf.len().min(self.room())]);
        }
        self.note_written(self.queued.len() - before, now);
        self.queued.len() - before
    }

    fn note_written(&mut self, count: usize, now: Instant) {
        self.unconfirmed = self.unconfirmed.saturating_add(count);
        if let Some(line) = self.line() {
            line.wrote(count, now);
        }
    }

    pub(super) fn unconfirmed(&self) -> usize {
        self.unconfirmed
    }

    pub(super) fn push_urgent(&mut self, byte: u8, now: Instant) {
        self.urgent.push_back(byte);
        self.note_written(1, now);
    }

    pub(super) fn urgent(&self) -> &VecDeque<u8> {
        &self.urgent
    }

    pub(super) fn queued(&self) -> usize {
        let taken = self.flight.as_ref().map_or(self.in_driver, |flight| flight.left);
        self.queued.len() + self.urgent.len() + taken
    }

    pub(super) fn is_writing(&self) -> bool {
        self.flight.is_some()
    }

    fn has_more(&self) -> bool {
        self.flight.is_some() || !self.queued.is_empty() || !self.urgent.is_empty()
    }

    pub(super) fn is_sent(&self) -> bool {
        !self.has_more() && self.tail == Tail::Sent
    }

    pub(super) fn is_purging(&self) -> bool {
        self.purging
    }

    /// Throws away all that has been written so far. What is written from now on is kept.
    pub(super) fn start_purge(&mut self, now: Instant) {
        self.purging = true;
        if let Some((settings, line)) = &mut self.wire {
            *line = LineTime::new(DEVICE_BUFFER, settings);
            line.wrote(self.unconfirmed.min(FIFO), now);
        }
        self.queued.clear();
        self.urgent.clear();
        if let Some(flight) = &mut self.flight {
            flight.discarded = true;
        }
    }

    pub(super) fn end_purge(&mut self, now: Instant) {
        (self.purging, self.in_driver) = (false, 0);
        if self.tail != Tail::Sent {
            self.handed_over(now);
        }
    }

    /// The buffer for a write that is to start.
    pub(super) fn next_write(&mut self, now: Instant) -> Option<Vec<u8>> {
        let held = self.flight.is_some() || self.suspended || self.purging;
        if held || self.queued.is_empty() || !self.retry.start(now) {
            return None;
        }
        self.flight = Some(Flight { left: self.queued.len(), started: now, discarded: false });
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
        self.handed_over(now);
        buffer.drain(..if flight.discarded { buffer.len() } else { count });
        if !buffer.is_empty() {
            buffer.append(&mut self.queued);
            mem::swap(&mut buffer, &mut self.queued);
        }
        self.spare = buffer;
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
        self.in_driver = 0;
        self.tail = self.line().map_or(Tail::Sent, |line| {
            line.still_queued(now);
            Tail::Ask(now)
        });
    }

    /// Whether it needs a status, which the caller must then ask for.
    pub(super) fn needs_status(&mut self, now: Instant) -> bool {
        let asks = matches!(self.tail, Tail::Ask(time) if time <= now) && !self.has_more();
        if asks {
            self.tail = Tail::Asking;
        }
        asks
    }

    /// Takes the count from a status that was asked for at `asked`.
    pub(super) fn on_status(&mut self, in_driver: usize, asked: Instant, now: Instant) {
        // Some drivers leave a write in flight out of their count.
        if let Some(flight) = self.flight.as_mut().filter(|it| in_driver > 0 && it.started < asked)
        {
            flight.left = in_driver;
        }
        let (Tail::Asking, false) = (self.tail, self.has_more()) else {
            return;
        };
        let Some((settings, line)) = &mut self.wire else {
            return;
        };
        self.tail = if in_driver == 0 {
            Tail::Leaving(now + line.left(now))
        } else {
            line.still_queued(now);
            let least = Duration::from_millis(if in_driver == self.in_driver { 50 } else { 1 });
            Tail::Ask(now + settings.time_to_send(in_driver).clamp(least, LONGEST_PAUSE))
        };
        self.in_driver = in_driver;
    }

    /// Lets time pass, and returns when it next matters.
    pub(super) fn advance(&mut self, now: Instant) -> Option<Instant> {
        if matches!(self.tail, Tail::Leaving(time) if time <= now) {
            self.tail = Tail::Sent;
        }
        if self.is_sent() {
            self.unconfirmed = 0;
        }
        match self.tail {
            _ if self.has_more() => self.retry.due(now),
            Tail::Ask(time) | Tail::Leaving(time) => Some(time).filter(|time| *time > now),
            Tail::Sent | Tail::Asking => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::win32::Op;
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// Sends `count` bytes of a millisecond each. The write ends after `took` milliseconds, and the
    /// driver then gives the counts in `queue`. Returns when they are taken to have left.
    fn sent_after(count: usize, took: u32, queue: &[usize]) -> u128 {
        let (mut output, start) = (Output::default(), Instant::now());
        output.set_wire(&Settings::new(10_000));
        assert_eq!(output.push(&[IoSlice::new(&vec![0; count])], start), count);
        let (buffer, mut now) = (output.next_write(start).unwrap(), start + MS * took);
        output.done(Completion { op: Op::Write, buffer, count, error: None }, now).unwrap();
        for &in_driver in queue {
            assert!(!output.is_sent() && output.needs_status(now));
            output.on_status(in_driver, now, now);
            now = output.advance(now).unwrap();
        }
        assert!(output.advance(now - MS).is_some() && !output.is_sent());
        assert!(output.advance(now).is_none() && output.is_sent());
        (now - start).as_millis()
    }

    #[test]
    fn bytes_that_an_adapter_swallowed_get_their_time_on_the_line() {
        assert_eq!(sent_after(200, 1, &[0]), 201);
    }

    #[test]
    fn after_a_stall_the_device_may_hold_everything() {
        assert_eq!(sent_after(200, 5000, &[0]), 5201);
        assert_eq!(sent_after(3, 5000, &[0]), 5004);
    }

    #[test]
    fn a_queue_in_the_driver_is_waited_for() {
        assert_eq!(sent_after(100, 0, &[100, 100, 40, 0]), 100 + 100 + 40 + 101);
    }
}
