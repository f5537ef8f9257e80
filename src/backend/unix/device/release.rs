//! Letting go of a device without blocking the caller or losing its output.
//!
//! The last close(2) waits up to 30 s for queued output, and keeps every open of the device
//! waiting with it. So the locks go at once, and the descriptor stays open, on a thread of its own,
//! until the queue is empty.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use super::Device;
use crate::backend::unix::sys::{self, Kind};
use crate::worker::{self, Reply};
use crate::{Action, Queue, Termios, XonXoff};

/// How long a dropped port waits on a line that does not move. It is the kernel's own default.
const PATIENCE: Duration = Duration::from_secs(30);

/// How long a dropped port may keep a reopen waiting.
const MOMENT: Duration = Duration::from_millis(100);

/// Sleeps for longer, the longer nothing has happened.
fn nap(last_news: Instant) {
    thread::sleep(
        (last_news.elapsed() / 4).clamp(Duration::from_millis(1), Duration::from_millis(50)),
    );
}

/// What has been done to the device that must not outlast the port.
#[derive(Default)]
pub(super) struct Undo {
    /// Whether the lock that we hold, if any, is exclusive.
    pub(super) lock: Option<bool>,
    pub(super) settings: Option<Box<Termios>>,
    /// The open has not reached its caller, so any queued output is someone else's.
    pub(super) opening: bool,
    pub(super) in_break: bool,
    pub(super) suspended: bool,
}

impl Device {
    /// Unlocks and closes. Queued output goes on being sent, unless `discard`.
    ///
    /// The reply comes when the descriptor is closed, or has been left to finish sending.
    pub(crate) fn release(self: Arc<Self>, discard: bool) -> Reply<()> {
        tracing::debug!(path = %self.path().display(), "closing");
        if self.state().undo.settings.is_none() {
            self.unlock();
        }
        // The job takes our reference, so that the close cannot happen on this thread.
        if self.kind.is_pty() && self.unsent() == 0 {
            Reply::ready(self.wind_down(false))
        } else {
            self.worker.clone().clean_up(move || self.wind_down(discard))
        }
    }

    fn wind_down(self: Arc<Self>, discard: bool) -> io::Result<()> {
        // These fail only if the device is gone, and then there is nothing left to undo.
        if discard {
            let _ = sys::discard(self.fd(), Queue::Output, self.kind);
        }
        if self.state().undo.in_break {
            let _ = self.set_break(false);
        }
        if self.state().undo.suspended {
            let _ = sys::flow(self.fd(), Action::ResumeOutput, self.kind);
        }
        // Short output is seen off here, so that the device is really closed before a reopen.
        if self.state().undo.opening || self.finish_sending(|waited| waited > MOMENT) {
            return self.restore_and_unlock();
        }
        self.unlock();
        let opens = self.worker.opens.load(Ordering::Relaxed);
        worker::spawn(move || self.linger(opens))
    }

    fn linger(self: Arc<Self>, opens: u32) {
        // A successor's descriptor keeps the output going, and ours can close without waiting.
        let succeeded = || self.worker.opens.load(Ordering::Relaxed) != opens;
        let sent = self.finish_sending(|_| succeeded());
        if succeeded() {
            return;
        }
        // On the worker, so that an open in this process never meets the lock that we take.
        self.worker.clone().clean_up(move || {
            sys::lock(self.fd(), true, self.kind)?;
            self.state().undo.lock = Some(true);
            if !sent {
                let (path, unsent) = (self.path().display(), self.unsent());
                tracing::warn!(%path, unsent, "giving up on the output of a dropped port");
                let _ = sys::discard(self.fd(), Queue::Output, self.kind);
            }
            self.restore_and_unlock()
        });
    }

    /// Blocks until the kernel and then the device have sent everything, and returns whether they
    /// have. What the device holds matters too: Linux waits for it in close(2), and macOS drops it.
    fn finish_sending(self: &Arc<Self>, give_up: impl Fn(Duration) -> bool) -> bool {
        let started = Instant::now();
        if self.wait_for_output(PATIENCE, &give_up) > 0 {
            return false;
        }
        let tcdrain =
            (self.kind == Kind::Other && self.may_hold_output()).then(|| self.start_tcdrain());
        let emptied = Instant::now();
        while tcdrain.as_ref().is_some_and(|reply| !reply.has_come())
            || self.transmitting().unwrap_or(false)
        {
            if emptied.elapsed() > PATIENCE || give_up(started.elapsed()) {
                return false;
            }
            nap(emptied);
        }
        true
    }

    fn restore_and_unlock(&self) -> io::Result<()> {
        let (settings, lock) = {
            let undo = &mut self.state().undo;
            (undo.settings.take(), undo.lock)
        };
        let alone = || {
            lock == Some(true) || {
                let upgraded = sys::lock(self.fd(), true, self.kind).is_ok();
                self.state().undo.lock = Some(upgraded);
                upgraded
            }
        };
        let result = match settings {
            Some(settings) if self.probe().is_ok() && alone() => {
                self.settle(Duration::ZERO);
                self.change(|_| self.store(&settings).map(drop))
            }
            _ => Ok(()),
        };
        self.unlock();
        result
    }

    fn unlock(&self) {
        if let Some(exclusive) = self.state().undo.lock.take() {
            sys::unlock(self.fd(), exclusive, self.kind);
        }
    }

    fn unsent(&self) -> usize {
        self.output_queued().unwrap_or(0)
    }

    /// Blocks until the queue is empty, has not shrunk for `patience`, or `give_up` says so,
    /// given the time waited. Returns what is left.
    pub(super) fn wait_for_output(
        &self,
        patience: Duration,
        give_up: impl Fn(Duration) -> bool,
    ) -> usize {
        let mut least = self.unsent();
        if least == 0 {
            return 0;
        }
        // A driver takes from the queue in pieces, as large as a USB adapter's buffer.
        let piece = self.settings().map_or(Duration::ZERO, |settings| settings.time_to_send(256));
        let started = Instant::now();
        let mut moved = started;
        while least > 0 && moved.elapsed() < patience + piece && !give_up(started.elapsed()) {
            nap(moved);
            let now = self.unsent();
            if now < least {
                (least, moved) = (now, Instant::now());
            }
        }
        least
    }

    /// Lets moving output finish before settings change under it. Gives up on a stalled line.
    pub(super) fn settle(&self, patience: Duration) {
        let cannot_stall =
            |settings: crate::Settings| !settings.rts_cts && settings.xon_xoff == XonXoff::Off;
        if !self.kind.is_pty()
            && self.wait_for_output(patience, |_| false) == 0
            && self.settings().is_ok_and(cannot_stall)
        {
            let _ = sys::drain(self.fd());
        }
    }

    /// Gives up the descriptor as it is, with its locks and settings.
    pub(crate) fn into_fd(self: Arc<Self>) -> io::Result<OwnedFd> {
        match Arc::try_unwrap(self) {
            Ok(device) => Ok(device.fd),
            // An abandoned call is still using this one.
            Err(device) => {
                device.fd.try_clone().inspect_err(|_| drop(device.clone().release(false)))
            }
        }
    }
}
