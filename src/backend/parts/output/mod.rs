//! Working out how far the output has got, from the facts that a back end can find.
//!
//! A written byte passes through two places. The *queue* is what the back end can count: the
//! kernel's buffer, or a socket's. The *device* is what lies beyond it, such as a UART's FIFO, a
//! USB adapter's chip or a terminal server. Some devices can be asked whether they have finished.
//! For the others, the time that the bytes need on the line is waited out.
//!
//! # What a drain can rely on
//!
//! It is never early, except where flow control holds bytes in a device that cannot be asked,
//! while the queue is empty: nothing shows that. Where the count is only an upper limit, the same
//! goes for bytes that the device already had when the queue was last empty.
//!
//! It is late by at most the time of [`DeviceBuffer::capacity`] bytes and one more, plus
//! [`LONGEST_PAUSE`], whatever was sent before. If the line has not paused, and nothing has been
//! written since the drain began, it is late by about one [`PACKET`] at most.

use std::time::{Duration, Instant};

use crate::Settings;
use crate::backend::contract::Output;

/// How long a dropped port's output may stand still before it is given up. It is also the default
/// of Linux's last close.
pub(crate) const STALL_LIMIT: Duration = Duration::from_secs(30);

/// The longest time between two looks, and so the longest that the end of a stall goes unnoticed.
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
const SHORTEST_PAUSE: Duration = Duration::from_micros(50);

/// The bytes that a device may have been handed in the last instant: one full-speed USB packet.
const PACKET: usize = 32;

/// How long the first byte is taken to have needed to reach the device, if that was not seen.
const FIRST_BYTE_DELAY: Duration = Duration::from_millis(4);

/// The bytes by which a long stream may fall behind its nominal speed without that showing.
const DRIFT: usize = 1024;

/// What lies between the queue and the line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeviceBuffer {
    /// The most bytes that it can hold.
    pub(crate) capacity: usize,
    /// Whether the back end reports when it is empty, with [`OutputTracker::transmitted`]. If not,
    /// its bytes are timed.
    pub(crate) can_be_asked: bool,
    /// The most bytes that a moving line can send while the queue's count stays the same.
    pub(crate) count_step: usize,
}

/// Follows written bytes through the queue and the device.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutputTracker {
    device: DeviceBuffer,
    char_time: Duration,
    flow_control: bool,
    /// The bytes written so far, and how many of them are known to have left.
    written: u64,
    confirmed: u64,
    /// The queue's last count, plus what has been written since.
    queued: usize,
    queue: QueueState,
    /// The bytes written since the queue was last seen empty.
    recent: usize,
    /// The device has said that it is still sending, perhaps an earlier port's bytes.
    busy: bool,
    /// When the last byte leaves, if the line never pauses.
    unpaused_end: Instant,
    /// When the device has sent all that it had as the queue was last seen empty.
    device_end: Instant,
    /// When the queue was last counted, or was written to while empty.
    last_count: Instant,
    first_writes: Option<FirstWrites>,
    last_write: Instant,
    /// When the output was last seen to move, or was put into an empty queue.
    last_move: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum QueueState {
    Empty,
    /// It has been written to, and not counted since.
    Written,
    /// It had bytes at the last count, so the device may be handed the last of them at any time.
    SeenWaiting,
    /// The line has paused since it was last empty, so the device may be full.
    Paused,
}

/// Writes to an idle line, of which the device is not known to have taken anything.
#[derive(Clone, Copy, Debug)]
struct FirstWrites {
    at: Instant,
    bytes: usize,
    seen_waiting: bool,
}

/// The facts.
impl OutputTracker {
    pub(crate) fn new(device: DeviceBuffer, settings: &Settings, now: Instant) -> Self {
        Self {
            device,
            char_time: settings.char_time(),
            flow_control: settings.can_pause(),
            written: 0,
            confirmed: 0,
            queued: 0,
            queue: QueueState::Empty,
            recent: 0,
            busy: false,
            unpaused_end: now,
            device_end: now,
            last_count: now,
            first_writes: None,
            last_write: now,
            last_move: now,
        }
    }

    /// Notes new settings. What is still queued goes at the new speed.
    pub(crate) fn configure(&mut self, settings: &Settings) {
        self.flow_control = settings.can_pause();
        let changed = self.char_time != settings.char_time();
        self.char_time = settings.char_time();
        if changed && self.queue != QueueState::Empty {
            self.queue = QueueState::Paused;
        }
    }

    /// Notes that `bytes` more have been put into the queue.
    pub(crate) fn wrote(&mut self, bytes: usize, now: Instant) {
        if self.queue == QueueState::Empty {
            self.confirm_by_time(now);
            (self.queue, self.last_move, self.last_count) = (QueueState::Written, now, now);
        }
        if self.unpaused_end <= now {
            self.first_writes = Some(FirstWrites { at: now, bytes, seen_waiting: false });
        } else if let Some(first) = &mut self.first_writes {
            first.bytes = first.bytes.saturating_add(bytes);
        }
        self.unpaused_end = self.unpaused_end.max(now) + self.time_for(bytes);
        self.written += bytes as u64;
        self.queued = self.queued.saturating_add(bytes);
        self.recent = self.recent.saturating_add(bytes);
        self.last_write = now;
    }

    /// Notes an exact count of the queue, which may hold an earlier port's bytes too.
    pub(crate) fn counted(&mut self, queued: usize, now: Instant) {
        // While bytes waited in the queue, the earlier ones in the device may have been held too.
        // So that time does not count towards sending them.
        let since = std::mem::replace(&mut self.last_count, now);
        if self.queue != QueueState::Empty && self.may_have_paused() && self.device_end > since {
            self.device_end += now.saturating_duration_since(since);
        }
        self.take_count(queued, now);
    }

    fn take_count(&mut self, queued: usize, now: Instant) {
        // The line starts only when the device has the first byte, and at a high speed that is many
        // characters after the write.
        if let Some(first) = self.first_writes.take_if(|first| queued < first.bytes) {
            let longest = if first.seen_waiting { Duration::MAX } else { FIRST_BYTE_DELAY };
            self.unpaused_end += now.saturating_duration_since(first.at).min(longest);
        } else if let Some(first) = &mut self.first_writes {
            first.seen_waiting = true;
        }
        self.recent = self.recent.max(queued);
        match queued {
            0 => self.emptied(now),
            _ => self.still_queued(queued, now),
        }
    }

    /// Notes a count that may be too high, as CDC-ACM's is, but is zero only for an empty queue.
    pub(crate) fn counted_at_most(&mut self, queued: usize, now: Instant) {
        match queued {
            0 => self.take_count(0, now),
            _ => self.still_queued(queued.min(self.queued), now),
        }
    }

    /// Notes that the device has been held back, as when a server asks us to stop sending.
    pub(crate) fn paused(&mut self, now: Instant) {
        if self.queue == QueueState::Empty {
            self.recent = self.bytes_until(self.device_end, now);
            self.device_end = now;
        }
        self.queue = QueueState::Paused;
    }

    /// Notes that the device has been asked, and is still sending.
    pub(crate) fn still_transmitting(&mut self) {
        self.busy = true;
    }

    /// Notes that the device cannot be asked after all, so that its bytes must be timed.
    pub(crate) fn time_from_now_on(&mut self) {
        (self.device.can_be_asked, self.busy) = (false, false);
    }

    /// Notes that the first `count` bytes ever [written](Self::written) have left the device.
    pub(crate) fn transmitted(&mut self, count: u64, now: Instant) {
        self.confirmed = self.confirmed.max(count);
        let left = self.unconfirmed();
        let end = now + self.time_for(left);
        self.unpaused_end = self.unpaused_end.min(end);
        self.device_end = self.device_end.min(end);
        (self.queued, self.recent) = (self.queued.min(left), self.recent.min(left));
        if left == 0 {
            (self.queue, self.busy, self.first_writes) = (QueueState::Empty, false, None);
        }
    }

    /// Notes that the output has been thrown away, but for at most `kept` bytes in the device.
    pub(crate) fn discarded(&mut self, kept: usize, now: Instant) {
        let kept = kept.min(self.unconfirmed());
        self.transmitted(self.written - kept as u64, now);
        self.paused(now);
        self.recent = kept;
        self.emptied(now);
    }

    fn still_queued(&mut self, queued: usize, now: Instant) {
        if queued < self.queued || self.queue == QueueState::Empty {
            self.last_move = now;
        }
        self.queued = queued;
        let paused = self.queue == QueueState::Paused || now > self.unpaused_end;
        self.queue = if paused { QueueState::Paused } else { QueueState::SeenWaiting };
    }

    /// The device has just been found to have everything. Works out when it will have sent it.
    fn emptied(&mut self, now: Instant) {
        let earliest = match self.queue {
            QueueState::Empty => return,
            _ if self.may_have_paused() => {
                let earlier = self.device_end.saturating_duration_since(now);
                now + earlier.saturating_sub(self.char_time) + self.time_for(self.recent)
            }
            QueueState::Written if now >= self.unpaused_end => now,
            _ => now + self.time_for(self.recent.min(PACKET)),
        };
        let end = self.unpaused_end.max(earliest).min(now + self.time_for(self.device.capacity));
        // One character more, for the shift register and a clock that is a little slow. It is taken
        // off again above, so that it does not add up.
        let margin = if end > now { self.char_time } else { Duration::ZERO };
        (self.unpaused_end, self.device_end) = (end, end + margin);
        (self.queue, self.queued, self.recent, self.last_move) = (QueueState::Empty, 0, 0, now);
    }

    fn confirm_by_time(&mut self, now: Instant) {
        if self.queue == QueueState::Empty && !self.device.can_be_asked && now >= self.device_end {
            self.confirmed = self.written;
        }
    }
}

/// What follows from them.
impl OutputTracker {
    /// Whether the device's bytes are timed, because it cannot be asked.
    pub(crate) fn is_timed(&self) -> bool {
        !self.device.can_be_asked
    }

    /// The bytes written so far.
    pub(crate) fn written(&self) -> u64 {
        self.written
    }

    /// How many of them are not known to have left.
    pub(crate) fn unconfirmed(&self) -> usize {
        usize::try_from(self.written - self.confirmed).unwrap_or(usize::MAX)
    }

    /// The most that the queue holds.
    pub(crate) fn queued(&self) -> usize {
        self.queued
    }

    /// Whether the queue was empty at its last count, and nothing has been written since.
    pub(crate) fn queue_is_empty(&self) -> bool {
        self.queue == QueueState::Empty
    }

    /// The most bytes of ours that have not left, in the queue and the device together.
    pub(crate) fn unsent(&self, now: Instant) -> usize {
        let in_device = match self.queue {
            _ if self.device.can_be_asked => usize::MAX,
            QueueState::Empty => self.bytes_until(self.device_end, now),
            _ if self.may_have_paused() => {
                let earlier = self.bytes_until(self.device_end, now);
                earlier.saturating_add(self.recent.saturating_sub(self.queued))
            }
            _ => self.bytes_until(self.unpaused_end, now).saturating_sub(self.queued) + DRIFT,
        };
        // The one more is in the shift register.
        let in_device = in_device.min(self.device.capacity + 1);
        self.queued.saturating_add(in_device).min(self.unconfirmed())
    }

    /// Whether all but the last `except_last` bytes have left, and if not, when to look again.
    pub(crate) fn progress(&mut self, except_last: usize, now: Instant) -> Output {
        self.confirm_by_time(now);
        let unsent = self.unsent(now);
        let all_sent = self.queue_is_empty() && !self.busy && self.unconfirmed() == 0;
        if all_sent || (except_last > 0 && unsent <= except_last) {
            return Output::Sent;
        }
        let pause = if self.queue_is_empty() && !self.device.can_be_asked {
            let left = self.device_end.saturating_duration_since(now);
            left.saturating_sub(self.time_for(except_last))
        } else {
            self.pause(if except_last == 0 { self.queued } else { unsent - except_last }, now)
        };
        Output::LookAgainAt(now + pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE))
    }

    /// How long the output has stood still, beyond the time in which no progress need show.
    pub(crate) fn stalled_for(&self, now: Instant) -> Duration {
        let DeviceBuffer { capacity, can_be_asked, count_step } = self.device;
        let unseen = match self.queue {
            QueueState::Empty if !can_be_asked => return Duration::ZERO,
            QueueState::Empty if !self.flow_control => capacity,
            _ => count_step.min(self.queued.saturating_add(self.unconfirmed())),
        };
        now.saturating_duration_since(self.last_move + self.time_for(unseen))
    }

    /// Whether a dropped port is to give up on its output.
    pub(crate) fn has_stalled(&self, now: Instant) -> bool {
        self.stalled_for(now) >= STALL_LIMIT
    }

    /// Waits until `bytes` should have gone. That is sooner just after a write, since a USB device
    /// may ignore the baud rate, and longer and longer while nothing moves.
    fn pause(&self, bytes: usize, now: Instant) -> Duration {
        let since = |time| now.saturating_duration_since(time);
        let hopeful = Duration::from_millis(1) + since(self.last_write) / 2;
        // A UART's FIFO shows no progress as it empties, and RS-485 is waiting for the end.
        let stalled = since(self.last_move) / if self.queued == 0 { 8 } else { 2 };
        self.time_for(bytes.max(1)).min(hopeful).max(stalled)
    }

    fn may_have_paused(&self) -> bool {
        self.flow_control || self.queue == QueueState::Paused
    }

    fn time_for(&self, bytes: usize) -> Duration {
        self.char_time * u32::try_from(bytes).unwrap_or(u32::MAX).min(1 << 24)
    }

    /// The bytes that the line carries from `now` until `end`, rounded up.
    fn bytes_until(&self, end: Instant, now: Instant) -> usize {
        let nanos = end.saturating_duration_since(now).as_nanos();
        nanos.div_ceil(self.char_time.as_nanos().max(1)).min(1 << 30) as usize
    }
}

#[cfg(test)]
mod tests;
