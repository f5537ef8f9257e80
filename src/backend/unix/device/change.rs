//! Keeping everyone away from the kernel while a driver applies a change.
//!
//! The kernel holds a lock meanwhile, on a USB adapter for up to seconds. Even a non-blocking read
//! or write waits for that lock, and so does the whole reactor once input arrives. So during a
//! change none is attempted, and the descriptor is out of the reactor.

use std::io;
use std::sync::MutexGuard;

use super::{Device, State};
use crate::Termios;
use crate::backend::Stop;
use crate::backend::unix::sys;
use crate::rt::lock;

/// The answers to give, during a change, to questions that cannot be put to the kernel.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) termios: Termios,
    pub(super) input_queued: usize,
}

impl State {
    /// How things stood before the change, if one is under way.
    #[inline]
    pub(super) fn before(&self) -> Option<&Snapshot> {
        self.more.as_ref()?.before.as_ref()
    }
}

impl Device {
    /// Runs a `call` that may hold the kernel's termios lock.
    pub(super) fn change<T>(&self, call: impl FnOnce(&Snapshot) -> io::Result<T>) -> io::Result<T> {
        let _only_one = lock(&self.changes);
        self.in_turn(|| self.keep_away(call))
    }

    fn keep_away<T>(&self, call: impl FnOnce(&Snapshot) -> io::Result<T>) -> io::Result<T> {
        let mut state = self.state();
        let before = Snapshot {
            termios: self.observe(&mut state)?,
            input_queued: sys::input_known(self.fd())?,
        };
        self.leave(&mut state);
        state.more().before = Some(before.clone());
        drop(state);
        let result = call(&before);
        let mut state = self.state();
        state.more().before = None;
        let back = self.come_back(state);
        result.and_then(|value| back.map(|()| value))
    }

    /// The state, with no change under way.
    ///
    /// A caller is turned away only if we can wake it afterwards. Any other waits here, as it would
    /// in the kernel: on a pty that takes no time.
    #[inline]
    pub(super) fn pass(&self) -> Result<MutexGuard<'_, State>, Stop> {
        loop {
            let state = self.state();
            if state.before().is_none() {
                return Ok(state);
            } else if state.leaves_for_changes() {
                return Err(Stop::Held);
            }
            drop(state);
            drop(lock(&self.changes));
        }
    }
}
