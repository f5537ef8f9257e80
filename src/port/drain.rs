//! Waiting for output to be sent.
//!
//! Most drivers signal room in their queue, but not that it is empty, so it is watched on a timer.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use std::{fmt, io};

use tokio::task::coop;

use super::SerialPort;
use super::sequence::Target;
use super::waiters::spend;
use crate::backend::{Output, Timer, Wait};

/// The longest time between two looks, and so the longest that a hang-up goes unnoticed.
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// A drain that has had to watch the queue, if there is one.
pub(super) type Flushing = Option<Box<Watch>>;

pub(super) struct Watch(Box<dyn Timer>, Schedule);

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.1.fmt(f)
    }
}

#[derive(Debug)]
struct Schedule {
    char_time: Duration,
    started: Instant,
    next_look: Instant,
    /// The length of the queue, and when it came to that.
    progress: (usize, Instant),
}

impl SerialPort {
    /// Waits until everything written has been sent. This is what other libraries call `flush`.
    ///
    /// Flow control can make that for ever, so put a timeout around it. The end of a stall is
    /// noticed within 250 ms. On a pty this returns at once: what is written is already there for
    /// the far end to read. Where a driver cannot tell when its adapter has finished, as on a CH340, a
    /// PL2303 or CDC-ACM, the time that the bytes need on the line is waited out.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing; the output goes on being sent.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` after a hang-up.
    #[doc(alias("tcdrain", "flush"))]
    pub async fn drain(&self) -> io::Result<()> {
        coop::consume_budget().await;
        self.complete("drain", self.sent().await)
    }

    pub(super) fn poll_drain(
        &self,
        cx: &mut Context<'_>,
        flushing: &mut Flushing,
    ) -> Poll<io::Result<()>> {
        let result = ready!(spend(cx, |cx| {
            while !ready!(self.poll_sent(cx, flushing))? {
                ready!(self.poll_wait(cx, Wait::Output))?;
            }
            Poll::Ready(Ok(()))
        }));
        *flushing = None;
        Poll::Ready(self.complete("drain", result))
    }

    /// A drain that is part of another operation, which will complete the error.
    pub(super) async fn sent(&self) -> io::Result<()> {
        let mut flushing = None;
        while !poll_fn(|cx| self.poll_sent(cx, &mut flushing)).await? {
            self.wait(Wait::Output).await?;
        }
        Ok(())
    }

    /// Ready with `true` when all is sent, and with `false` when the back end will tell.
    fn poll_sent(&self, cx: &mut Context<'_>, flushing: &mut Flushing) -> Poll<io::Result<bool>> {
        loop {
            self.backend.common().check_present()?;
            let written = self.backend.common().written();
            let output = Target::clone(&self.backend).output(0)?;
            self.backend.common().check_present()?;
            if matches!(output, Output::Sent | Output::Waiting) {
                if output == Output::Sent {
                    self.backend.common().confirm(written);
                }
                return Poll::Ready(Ok(output == Output::Sent));
            }
            let now = self.backend.now();
            let Watch(timer, schedule) = &mut **match flushing {
                Some(watch) => watch,
                None => {
                    let schedule = Schedule::new(self.backend.settings()?.char_time(), now);
                    flushing.insert(Box::new(Watch(self.backend.timer(), schedule)))
                }
            };
            let next_look = match output {
                Output::Queued(bytes) => schedule.next_look(bytes, now),
                Output::Left(time) => now + time.min(LONGEST_PAUSE),
                Output::LookAgainAt(time) => time,
                _ => now,
            };
            ready!(timer.poll_until(cx, next_look))?;
        }
    }
}

impl Schedule {
    fn new(char_time: Duration, now: Instant) -> Self {
        Self { char_time, started: now, next_look: now, progress: (0, now) }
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
            self.next_look = now + pause.clamp(Duration::from_micros(50), LONGEST_PAUSE);
        }
        self.next_look
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Follows the schedule on a pretend line, and returns the looks taken and the time at the end.
    fn follow(char_time: Duration, queued_at: impl Fn(Duration) -> usize) -> (u32, Duration) {
        let mut schedule = Schedule::new(char_time, Instant::now());
        let (mut now, mut looks) = (schedule.started, 0);
        while let queued @ 1.. = queued_at(now - schedule.started) {
            now = schedule.next_look(queued, now);
            looks += 1;
        }
        (looks, now - schedule.started)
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
