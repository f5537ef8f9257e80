//! Keeping a waker under a lock, and waking it after the lock has been released.
//!
//! A wake-up can run any code. It may drop a task, and with it the port whose lock is held. So a
//! slot never wakes: it hands out [`Wakeups`], for its owner to use once it has unlocked.

use std::task::Waker;

use crate::backend::contract::Wait;

/// The waker of the last task to wait for something.
#[derive(Debug, Default)]
pub(crate) struct WakerSlot(Option<Waker>);

impl WakerSlot {
    /// Replaces the slot's waker.
    pub(crate) fn register(&mut self, waker: &Waker) {
        match &mut self.0 {
            Some(known) => known.clone_from(waker),
            None => self.0 = Some(waker.clone()),
        }
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.0.is_some()
    }

    /// Empties the slot.
    pub(crate) fn take(&mut self) -> Wakeups {
        Wakeups([self.0.take(), None, None, None])
    }
}

/// One slot for each [`Wait`].
#[derive(Debug, Default)]
pub(crate) struct WaitSlots([WakerSlot; Wait::ALL.len()]);

impl WaitSlots {
    pub(crate) fn slot(&mut self, wait: Wait) -> &mut WakerSlot {
        &mut self.0[wait as usize]
    }

    /// Empties the slots whose wait `is_over`. That is asked only where a task is waiting.
    pub(crate) fn take_if(&mut self, mut is_over: impl FnMut(Wait) -> bool) -> Wakeups {
        Wakeups(Wait::ALL.map(|wait| self.slot(wait).0.take_if(|_| is_over(wait))))
    }

    pub(crate) fn take_all(&mut self) -> Wakeups {
        self.take_if(|_| true)
    }
}

/// Wakers that have been taken out of their slots.
#[derive(Debug, Default)]
#[must_use = "call `wake` once the lock has been released"]
pub(crate) struct Wakeups([Option<Waker>; Wait::ALL.len()]);

impl Wakeups {
    pub(crate) fn wake(self) {
        self.0.into_iter().flatten().for_each(Waker::wake);
    }
}
