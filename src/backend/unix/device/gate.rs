//! Holding reads and writes back.
//!
//! While a USB driver applies settings, the kernel makes even a non-blocking read or write wait,
//! for up to seconds. So during a change none is attempted. Writes alone are also held back
//! during a timed break, which would destroy them, and while a change waits for output to drain.

use std::io::{self, ErrorKind};
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::Device;
use crate::Termios;
use crate::backend::unix::sys;
use crate::worker::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// Why no byte moved.
pub(crate) enum Stop {
    /// The kernel had no input, or no room. It will signal when it has.
    Empty,
    /// The gate is shut. The kernel was not asked, so its readiness stands.
    Held,
    Failed(io::Error),
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        if error.kind() == ErrorKind::WouldBlock { Self::Empty } else { Self::Failed(error) }
    }
}

#[derive(Default)]
pub(super) struct Gate {
    change: Option<Box<Snapshot>>,
    write_holds: u32,
    waiting: Vec<Waker>,
}

/// The answers to give, during a change, to questions that cannot be put to the kernel.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) termios: Termios,
    pub(super) input_queued: usize,
}

impl Gate {
    pub(super) fn snapshot(&self) -> Option<&Snapshot> {
        self.change.as_deref()
    }

    pub(super) fn pass(&self, direction: Direction) -> Result<(), Stop> {
        if self.change.is_some() || (direction == Direction::Write && self.write_holds > 0) {
            return Err(Stop::Held);
        }
        Ok(())
    }

    fn wait(&mut self, waker: &Waker) {
        if !self.waiting.iter().any(|other| other.will_wake(waker)) {
            self.waiting.push(waker.clone());
        }
    }
}

impl Device {
    /// Runs a `call` that may hold the kernel's termios lock, with the gate shut.
    pub(super) fn change<T>(&self, call: impl FnOnce(&Snapshot) -> io::Result<T>) -> io::Result<T> {
        let _only_one = lock(&self.changes);
        let mut state = self.state();
        let before = Snapshot {
            termios: self.observe(&mut state)?,
            input_queued: sys::input_queued(self.fd())?,
        };
        state.gate.change = Some(Box::new(before.clone()));
        drop(state);
        let result = call(&before);
        self.update_gate(|gate| gate.change = None);
        result
    }

    fn update_gate(&self, update: impl FnOnce(&mut Gate)) {
        let mut state = self.state();
        update(&mut state.gate);
        let waiting = mem::take(&mut state.gate.waiting);
        drop(state);
        waiting.into_iter().for_each(Waker::wake);
    }

    /// Ready when the gate is open for `direction`.
    pub(crate) fn poll_gate(&self, cx: &Context<'_>, direction: Direction) -> Poll<()> {
        let mut state = self.state();
        if state.gate.pass(direction).is_ok() {
            return Poll::Ready(());
        }
        state.gate.wait(cx.waker());
        Poll::Pending
    }

    /// Keeps writes back until the hold is dropped.
    pub(crate) fn hold_writes(self: &Arc<Self>) -> WriteHold {
        self.state().gate.write_holds += 1;
        WriteHold(self.clone())
    }
}

pub(crate) struct WriteHold(Arc<Device>);

impl Drop for WriteHold {
    fn drop(&mut self) {
        self.0.update_gate(|gate| gate.write_holds -= 1);
    }
}
