//! The state of `rts_while_sending`.

use std::io;
use std::sync::{Mutex, MutexGuard, Weak};

use crate::backend::Opened;
use crate::rt::lock;

pub(super) struct RtsSwitch<Port> {
    /// For the task that switches RTS back.
    pub(super) port: Weak<Port>,
    /// The level of RTS at which the transceiver sends.
    pub(super) level: bool,
    state: Mutex<SwitchState>,
}

#[derive(Default)]
pub(super) struct SwitchState {
    pub(super) direction: Direction,
    /// Why RTS could not be switched. The next write or drain reports it.
    pub(super) failure: Option<io::Error>,
    /// The port has been closed or dropped.
    pub(super) abandoned: bool,
    /// A dropped port's back end, which stays open until RTS has been switched back.
    pub(super) kept_open: Option<Opened>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Direction {
    #[default]
    Receiving,
    /// The worker is setting RTS, and writes wait for that.
    Switching,
    Sending,
}

impl<Port> RtsSwitch<Port> {
    pub(super) fn new(level: bool, port: Weak<Port>) -> Self {
        Self { port, level, state: Mutex::default() }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, SwitchState> {
        lock(&self.state)
    }
}
