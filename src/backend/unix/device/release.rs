//! Letting go of a device without blocking the caller or losing its output.
//!
//! The last close(2) waits up to 30 s for queued output, and keeps every open of the device
//! waiting with it. So the locks go at once, and the descriptor stays open, on a thread of its own,
//! until closing it has nothing to wait for.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use super::Device;
use crate::backend::unix::sys;
use crate::backend::{Backend, LineTime, Output};
use crate::rt::{self, PerProcess, Reply, lock};
use crate::{Action, Queue, Termios};

/// How long a dropped port waits on a line that does not move. It is the kernel's own default.
const PATIENCE: Duration = Duration::from_secs(30);

/// How long a dropped port may keep a reopen waiting.
const MOMENT: Duration = Duration::from_millis(100);

static DROPPED: PerProcess<Mutex<Vec<Weak<Dropped>>>> = PerProcess::new();

/// What has been done to the device that must not outlast the port.
#[derive(Default)]
pub(super) struct Undo {
    pub(super) settings: Option<Termios>,
    /// The open has not reached its caller, so any queued output is someone else's.
    pub(super) opening: bool,
    pub(super) in_break: bool,
    pub(super) suspended: bool,
    /// A hang-up has lowered DTR and RTS by hand, so a new speed must raise them.
    pub(super) lowered: bool,
}

/// What a dropped port that may still be sending shares with the next port on its device.
pub(super) struct Dropped {
    device_number: Option<u64>,
    pub(super) line: Option<LineTime>,
    relieved: AtomicBool,
}

impl Dropped {
    /// A successor's descriptor keeps the output going, so this one can close without waiting.
    pub(super) fn relieve(&self) {
        self.relieved.store(true, Ordering::Relaxed);
    }

    fn is_relieved(&self) -> bool {
        self.relieved.load(Ordering::Relaxed)
    }
}

/// The dropped ports that are still open on the same device, latest first.
pub(super) fn predecessors(device: &Device) -> impl Iterator<Item = Arc<Dropped>> {
    let all = Vec::from_iter(lock(DROPPED.get()).iter().rev().filter_map(Weak::upgrade));
    all.into_iter().filter(|dropped| dropped.device_number == sys::device_number(device.fd()))
}

impl Device {
    /// Unlocks and closes. Queued output goes on being sent, unless `discard`.
    pub(super) fn let_go(self: Arc<Self>, discard: bool) -> Reply<()> {
        self.part();
        let mut state = self.state();
        self.leave(&mut state);
        state.more().watch = Default::default();
        let (restores, line) = (state.more().undo.settings.is_some(), state.more().sending.line);
        let at_once = self.kind.is_pty() && self.queued(&mut state).unwrap_or(0) == 0;
        drop(state);
        if !restores {
            self.unlock_unless_in_turn();
        }
        if at_once {
            self.end_pauses(false);
            return Reply::ready(self.restore_and_unlock());
        }
        let device_number = sys::device_number(self.fd());
        let dropped = Arc::new(Dropped { device_number, line, relieved: false.into() });
        let mut all = lock(DROPPED.get());
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&dropped));
        drop(all);
        // The job takes our reference, so that the close cannot happen on this thread.
        self.worker().clean_up(move || self.wind_down(discard, dropped))
    }

    fn end_pauses(&self, discard: bool) {
        // These fail only if the device is gone, and then there is nothing left to undo.
        if discard {
            let _ = sys::discard(self.fd(), Queue::Output, self.kind);
        }
        if self.state().more().undo.in_break {
            let _ = self.set_break(false);
        }
        if self.state().more().undo.suspended {
            let _ = sys::flow(self.fd(), Action::ResumeOutput, self.kind);
        }
    }

    fn wind_down(self: Arc<Self>, discard: bool, dropped: Arc<Dropped>) -> io::Result<()> {
        self.end_pauses(discard);
        // Short output is seen off here, so that the device is really closed before a reopen.
        let opening = self.state().more().undo.opening;
        if opening || self.finish_sending(PATIENCE, |waited| waited > MOMENT) {
            return self.restore_and_unlock();
        }
        self.unlock();
        rt::spawn(move || self.linger(&dropped))
    }

    fn linger(self: Arc<Self>, dropped: &Dropped) {
        let sent = self.finish_sending(PATIENCE, |_| dropped.is_relieved());
        if !dropped.is_relieved() {
            // On the worker, so that an open in this process never meets the lock that we take.
            let device = self.clone();
            let _ = rt::block_on(self.worker().clean_up(move || device.conclude(sent)));
            // What a driver cannot discard would keep the close waiting, and any open behind it.
            self.finish_sending(Duration::MAX, |_| dropped.is_relieved());
        }
        // One that has not begun would keep the descriptor.
        self.state().more().sending.tcdrain = None;
    }

    fn conclude(self: &Arc<Self>, sent: bool) -> io::Result<()> {
        let lock = self.take_locks(true, false)?;
        self.state().lock = lock;
        if !sent {
            let (path, unsent) = (self.common.path().display(), self.output_queued().unwrap_or(0));
            tracing::warn!(%path, unsent, "giving up on the output of a dropped port");
            let _ = sys::discard(self.fd(), Queue::Output, self.kind);
        }
        self.restore_and_unlock()
    }

    fn restore_and_unlock(self: &Arc<Self>) -> io::Result<()> {
        let settings = self.state().more().undo.settings.take();
        // An open that came to nothing is undone even under another user, whose settings those are.
        let opening = self.state().more().undo.opening;
        let alone = || {
            let mut state = self.state();
            if !state.lock.is_some_and(sys::Lock::is_exclusive) {
                let upgraded = self.take_locks(true, false);
                state.lock = upgraded.unwrap_or(state.lock);
            }
            state.lock.is_some_and(sys::Lock::is_exclusive)
        };
        let result = match settings {
            Some(settings) if self.probe().is_ok() && (opening || alone()) => {
                self.settle(Duration::ZERO);
                self.change(|_| self.store(&settings).map(drop))
            }
            _ => Ok(()),
        };
        self.unlock();
        result
    }

    fn unlock(&self) {
        if let Some(lock) = self.state().lock.take() {
            sys::unlock(self.fd(), lock);
        }
    }

    /// Unlocking is an ioctl. If that would have to wait, it is left to the winding down.
    fn unlock_unless_in_turn(&self) {
        let mut state = self.state();
        self.ask(|| state.lock.take().map(|lock| sys::unlock(self.fd(), lock)), |_| None);
    }

    /// Blocks until the kernel and then the device have sent everything, and returns whether they
    /// have. What the device holds matters too: Linux waits for it in close(2), and macOS drops it.
    fn finish_sending(
        self: &Arc<Self>,
        patience: Duration,
        give_up: impl Fn(Duration) -> bool,
    ) -> bool {
        self.wait_for_output(|| self.progress(false), patience, give_up) == Output::Sent
    }

    /// Lets moving output finish before settings change under it. Gives up on a stalled line.
    pub(super) fn settle(self: &Arc<Self>, patience: Duration) {
        if !self.kind.is_pty() {
            let earlier_output = predecessors(self).next().is_some();
            self.wait_for_output(|| self.progress(earlier_output), patience, |_| false);
        }
    }

    /// Blocks until `look` finds the output sent, it has not moved for `patience`, or `give_up`
    /// says so, given the time waited. Returns the last finding. A device that is gone has none left.
    pub(super) fn wait_for_output(
        &self,
        look: impl Fn() -> io::Result<Output>,
        patience: Duration,
        give_up: impl Fn(Duration) -> bool,
    ) -> Output {
        let started = Instant::now();
        let (mut least, mut moved) = (usize::MAX, started);
        loop {
            let output = look().unwrap_or(Output::Sent);
            let queued = match output {
                Output::Sent => return output,
                Output::Queued(bytes) => bytes,
                _ => 0,
            };
            if queued < least || matches!(output, Output::Left(_)) {
                (least, moved) = (queued, Instant::now());
            }
            // A driver takes from the queue in pieces, and a chip's own buffer shows no progress.
            let unseen = self.settings().map_or(Duration::ZERO, |settings| {
                settings.time_to_send(if queued > 0 || settings.can_pause() { 256 } else { 4096 })
            });
            let still = moved.elapsed();
            if still >= patience.saturating_add(unseen) || give_up(started.elapsed()) {
                return output;
            }
            let longest = if still > PATIENCE { 500 } else { 50 };
            thread::sleep(
                (still / 4).clamp(Duration::from_millis(1), Duration::from_millis(longest)),
            );
        }
    }

    /// Gives up the descriptor as it is, with its locks and settings.
    pub(in crate::backend::unix) fn into_fd(self: Arc<Self>) -> io::Result<OwnedFd> {
        self.part();
        match Arc::try_unwrap(self) {
            Ok(device) => Ok(device.fd),
            // An abandoned call is still using this one.
            Err(device) => {
                device.fd.try_clone().inspect_err(|_| drop(device.clone().let_go(false)))
            }
        }
    }
}
