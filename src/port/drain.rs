//! Waiting for output to be sent.
//!
//! The kernel signals room in the queue, but not that it is empty, and tcdrain cannot be
//! cancelled. So the queue is watched on a timer. Once it is empty a UART is asked about its
//! transmitter in the same way, and any other device gets a tcdrain on a thread for what it holds.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::task::coop;

use super::SerialPort;
use crate::backend::unix::device::Device;
use crate::backend::unix::sys::{Kind, Timer};
use crate::worker::Reply;

/// A drain that has had to wait, if there is one.
pub(super) type Flushing = Option<Box<Waiting>>;

#[derive(Debug)]
pub(super) struct Waiting {
    timer: Timer,
    char_time: Duration,
    started: Instant,
    next_look: Instant,
    /// The length of the queue, and when it came to that.
    progress: (usize, Instant),
    /// A running tcdrain, and the number of writes that it vouches for.
    tcdrain: Option<(Reply<()>, u64)>,
}

impl SerialPort {
    /// Waits until everything written has been sent, as far as the driver can tell.
    ///
    /// Flow control can make that for ever, so put a timeout around it. The end of a stall is
    /// noticed within 250 ms. On a pty this returns at once: what is written is already there for
    /// the far end to read. Many USB drivers, such as Linux's for the CH340, the PL2303 and
    /// CDC-ACM, cannot tell when the adapter itself has finished, and report that too soon.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing; the output goes on being sent.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up.
    #[doc(alias = "tcdrain")]
    pub async fn drain(&self) -> io::Result<()> {
        let mut flushing = None;
        poll_fn(|cx| self.poll_drain(cx, &mut flushing)).await
    }

    pub(super) fn poll_drain(
        &self,
        cx: &mut Context<'_>,
        flushing: &mut Flushing,
    ) -> Poll<io::Result<()>> {
        let budget = ready!(coop::poll_proceed(cx));
        let result = ready!(poll_sent(self.device(), cx, flushing));
        budget.made_progress();
        *flushing = None;
        Poll::Ready(self.complete("drain", result))
    }

    /// A drain that is part of another operation, which will complete the error.
    pub(super) async fn sent(&self) -> io::Result<()> {
        let mut flushing = None;
        poll_fn(|cx| poll_sent(self.device(), cx, &mut flushing)).await
    }
}

fn poll_sent(
    device: &Arc<Device>,
    cx: &mut Context<'_>,
    flushing: &mut Flushing,
) -> Poll<io::Result<()>> {
    if device.kind.is_pty() {
        return Poll::Ready(device.probe_pty());
    }
    loop {
        let mut drained = None;
        if let Some((reply, writes)) =
            flushing.as_mut().and_then(|waiting| waiting.tcdrain.as_mut())
        {
            ready!(Pin::new(reply).poll(cx))?;
            drained = Some(*writes);
            *flushing = None;
        }
        let writes = device.writes();
        let queued = device.output_queued()?;
        let empty = queued == 0 && !device.transmitting()?;
        if empty && (device.kind != Kind::Other || drained == Some(writes)) {
            device.set_drained(writes);
            return Poll::Ready(Ok(()));
        }
        let waiting = match flushing {
            Some(waiting) => waiting,
            None => flushing.insert(Box::new(Waiting::new(device.settings()?.char_time()))),
        };
        if empty {
            waiting.tcdrain = Some((device.start_tcdrain(), writes));
        } else {
            let deadline = waiting.next_look(queued, Instant::now());
            ready!(waiting.timer.poll_until(cx, deadline))?;
        }
    }
}

impl Waiting {
    fn new(char_time: Duration) -> Self {
        let now = Instant::now();
        Self {
            timer: Timer::default(),
            char_time,
            started: now,
            next_look: now,
            progress: (0, now),
            tcdrain: None,
        }
    }

    /// Looks again when the queue should be empty. That is sooner at first, since a USB device
    /// may ignore the baud rate, and later and later while nothing moves.
    fn next_look(&mut self, queued: usize, now: Instant) -> Instant {
        if queued != self.progress.0 {
            self.progress = (queued, now);
        }
        if now >= self.next_look {
            let needed = self.char_time.saturating_mul(queued.clamp(1, 1 << 20) as u32);
            let hopeful = Duration::from_millis(1) + (now - self.started) / 2;
            // A UART's FIFO shows no progress as it empties, and RS-485 is waiting for the end.
            let stalled = (now - self.progress.1) / if queued == 0 { 8 } else { 2 };
            let pause = needed.min(hopeful).max(stalled);
            self.next_look =
                now + pause.clamp(Duration::from_micros(50), Duration::from_millis(250));
        }
        self.next_look
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Follows the schedule on a pretend line, and returns the looks taken and the time at the end.
    fn follow(char_time: Duration, queued_at: impl Fn(Duration) -> usize) -> (u32, Duration) {
        let mut waiting = Waiting::new(char_time);
        let (mut now, mut looks) = (waiting.started, 0);
        while let queued @ 1.. = queued_at(now - waiting.started) {
            now = waiting.next_look(queued, now);
            looks += 1;
        }
        (looks, now - waiting.started)
    }

    #[test]
    fn the_end_of_a_moving_queue_is_seen_within_a_character() {
        let millisecond = Duration::from_millis(1);
        let (looks, end) =
            follow(millisecond, |time| 1000_usize.saturating_sub(time.as_millis() as usize));
        assert!(looks < 30 && end <= millisecond * 1001, "{looks} looks, {end:?}");
    }

    #[test]
    fn a_stalled_queue_is_looked_at_four_times_a_second() {
        let (looks, _) = follow(Duration::from_micros(87), |time| usize::from(time.as_secs() < 60));
        assert!((240..280).contains(&looks), "{looks} looks");
    }
}
