//! Keeping everyone away from the kernel while a driver applies a change.
//!
//! The kernel holds a lock meanwhile, on a USB adapter for up to seconds. Even a non-blocking read
//! or write waits for that lock, and so does the whole reactor once input arrives. So during a
//! change none is attempted, and the descriptor is out of the reactor.

use std::io;
use std::sync::MutexGuard;

use super::state::{Device, DeviceState, Snapshot};
use crate::backend::Stop;
use crate::backend::parts::Wakeups;
use crate::backend::unix::sys;
use crate::rt::lock;

impl Device {
    /// Runs a `call` that may hold the kernel's termios lock. It is given how things stood before.
    pub(super) fn change<T>(&self, call: impl FnOnce(&Snapshot) -> io::Result<T>) -> io::Result<T> {
        let only_one = lock(&self.changes);
        let mut wakeups = Wakeups::default();
        let result = self.gate.closed_for(self.fd(), || {
            let result = call(&self.begin_change()?);
            let mut state = self.state();
            state.before_change = None;
            // Each task registers the descriptor with tokio again as it is woken.
            wakeups = state.waiting.take_all();
            let put_back = state.reactor.put_back(&self.fd);
            result.and_then(|value| put_back.map(|()| value))
        });
        drop(only_one);
        wakeups.wake();
        result
    }

    fn begin_change(&self) -> io::Result<Snapshot> {
        let mut state = self.state();
        let before = Snapshot {
            termios: self.refresh_termios(&mut state)?,
            input_queued: sys::input_known(self.fd())?,
        };
        state.reactor.take_out(&self.fd);
        state.before_change = Some(Box::new(before.clone()));
        Ok(before)
    }

    /// Locks the state at a moment when no change is under way.
    ///
    /// During one it fails with [`Stop::Held`], if the event loop will tell the caller of its end.
    /// Any other caller waits here, as it would in the kernel: on a pty that takes no time.
    #[inline]
    pub(super) fn state_between_changes(&self) -> Result<MutexGuard<'_, DeviceState>, Stop> {
        loop {
            let state = self.state();
            if state.before_change.is_none() {
                return Ok(state);
            } else if state.reactor.event_loop.is_some() {
                return Err(Stop::Held);
            }
            drop(state);
            drop(lock(&self.changes));
        }
    }
}
