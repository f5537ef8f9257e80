//! Letting go of a device without blocking the caller or losing its output.
//!
//! Linux's last close(2) waits up to 30 s for queued output, and keeps every open of the device
//! waiting with it. macOS's throws the output away. So the locks go at once, and the descriptor
//! stays open, on a thread of its own, until closing it has nothing to wait for.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::dropped::Dropped;
use super::state::Device;
use crate::backend::Backend;
use crate::backend::unix::sys;
use crate::rt::{self, Reply};
use crate::{Action, Queue};

/// How long a dropped port's output may keep a reopen waiting.
const REOPEN_DELAY: Duration = Duration::from_millis(100);

impl Device {
    /// Unlocks and closes. Queued output goes on being sent, unless `discard`.
    pub(super) fn begin_release(self: Arc<Self>, discard: bool) -> Reply<()> {
        let mut state = self.state();
        state.reactor.take_out(&self.fd);
        let (reactor, waiting) = (std::mem::take(&mut state.reactor), state.waiting.take_all());
        if self.kind.is_pty() {
            // Only macOS and FreeBSD ever count any. A failure means that it has hung up.
            let _ = self.count_output(&mut state.sending().output);
        }
        let (restores, output) = (state.undo.settings.is_some(), state.sending().output);
        drop(state);
        // Dropping a waker can run any code, so this comes after the lock.
        drop((reactor, waiting));
        if !restores {
            self.unlock_if_gate_is_open();
        }
        if self.kind.is_pty() && output.queue_is_empty() {
            self.end_pauses(false);
            return Reply::ready(self.restore_and_unlock());
        }
        let dropped = Dropped::list(self.number, output);
        // The job takes our reference, so that the close cannot happen on this thread.
        self.worker().clean_up(move || {
            let result = self.close_or_linger(discard, &dropped);
            // An open looks for this, to know that it must wait for the close.
            drop(dropped);
            result
        })
    }

    /// Ends a break or a suspension that this port began, and empties the output if `discard`.
    fn end_pauses(&self, discard: bool) {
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
    }

    /// Runs on the worker. Short output is waited for here, so that the device is really closed
    /// before a reopen. Longer output is left to a thread of its own.
    fn close_or_linger(self: Arc<Self>, discard: bool, dropped: &Arc<Dropped>) -> io::Result<()> {
        self.end_pauses(discard);
        let (opening, started) = (self.state().undo.opening, Instant::now());
        if opening || self.block_until_sent(|_, now| now - started > REOPEN_DELAY) {
            return self.restore_and_unlock();
        }
        self.unlock();
        if self.kind.is_pty() {
            // Its other end may be in this very process, and may never read again.
            dropped.stop_holding_up_exit();
        }
        let dropped = dropped.clone();
        rt::spawn(move || self.linger(&dropped))
    }

    fn linger(self: Arc<Self>, dropped: &Dropped) {
        let sent =
            self.block_until_sent(|output, now| dropped.is_reopened() || output.has_stalled(now));
        dropped.stop_holding_up_exit();
        if !dropped.is_reopened() {
            // On the worker, so that an open in this process never meets the lock that we take.
            let device = self.clone();
            let _ = rt::block_on(self.worker().clean_up(move || device.finish_lingering(sent)));
            // What a driver cannot discard would keep the close waiting, and any open behind it.
            self.block_until_sent(|_, _| dropped.is_reopened());
        }
        // Cancel any queued tcdrain: it holds an `Arc<Device>`, which keeps the descriptor open.
        let tcdrain = self.state().sending().tcdrain.take();
        drop(tcdrain);
    }

    /// Discards the output unless it was `sent`, and restores the settings. It does neither if
    /// someone else has the port by now.
    fn finish_lingering(self: &Arc<Self>, sent: bool) -> io::Result<()> {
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
        let settings = self.state().undo.settings.take();
        // An open that came to nothing is undone even under another user, whose settings those are.
        let opening = self.state().undo.opening;
        let result = match settings {
            Some(settings) if self.check_hang_up().is_ok() && (opening || self.is_alone()) => {
                self.let_output_finish(Duration::ZERO);
                self.change(|_| self.store(&settings).map(drop))
            }
            _ => Ok(()),
        };
        self.unlock();
        result
    }

    /// Whether we have an exclusive lock, or could now get one.
    fn is_alone(&self) -> bool {
        let mut state = self.state();
        if !state.lock.is_some_and(sys::Lock::is_exclusive) {
            state.lock = self.take_locks(true, false).unwrap_or(state.lock);
        }
        state.lock.is_some_and(sys::Lock::is_exclusive)
    }

    fn unlock(&self) {
        if let Some(lock) = self.state().lock.take() {
            sys::unlock(self.fd(), lock);
        }
    }

    /// Unlocking is an ioctl. If that would have to wait, it is left to the worker.
    fn unlock_if_gate_is_open(&self) {
        let mut state = self.state();
        self.gate.ask(|| state.lock.take().map(|lock| sys::unlock(self.fd(), lock)), |_| None);
    }

    /// Gives up the descriptor as it is, with its locks and settings.
    pub(in crate::backend::unix) fn into_fd(self: Arc<Self>) -> io::Result<OwnedFd> {
        self.leave_runtime();
        match Arc::try_unwrap(self) {
            Ok(device) => device.fd.into_owned(),
            // An abandoned call is still using this one.
            Err(device) => device
                .fd()
                .try_clone_to_owned()
                .inspect_err(|_| drop(device.clone().begin_release(false))),
        }
    }
}
