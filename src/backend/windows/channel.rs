//! The state of one handle, shared by the port's tasks, its worker and the reactor's thread.
//!
//! The state's lock is never held across a call into the driver, so taking it never blocks a task.

use std::io::{self, ErrorKind, IoSlice};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, RwLock};
use std::task::{Poll, Wake, Waker};
use std::time::{Duration, Instant};

use bytes::BufMut;

use super::machine::{Command, Machine};
use super::win32::{Completion, ErrorCode, Handle, System, Win32Result};
use crate::backend::parts::WaitSlots;
use crate::backend::{Stop, Wait};
use crate::rt::lock;
use crate::{Error, Event};

/// The most driver calls that the reactor makes for one port before it serves the others. Without a
/// limit, a driver whose operations all complete at once would starve them.
const MAX_CALLS_IN_A_ROW: usize = 32;

/// How many times an aborted call is repeated before the error is returned.
const MAX_ABORTS: usize = 64;

pub(super) struct Channel {
    pub(super) key: usize,
    system: Arc<dyn System>,
    /// `close_handle` takes it out. CloseHandle may block, so it must not run on whichever thread
    /// happens to drop the last `Arc<Channel>`.
    handle: RwLock<Option<Box<dyn Handle>>>,
    state: Mutex<ChannelState>,
    changed: Condvar,
}

struct ChannelState {
    machine: Machine,
    wakers: WaitSlots,
    /// A `Packet::Posted` for this channel is queued, so there is no need for another.
    posted: bool,
    /// Called once after a hang-up, to have the worker close the handle.
    at_hang_up: Option<Box<dyn FnOnce() + Send>>,
    /// `AsHandle` has given the handle out, so it must stay open until the port is dropped.
    lent: bool,
}

impl ChannelState {
    fn can_close(&self) -> bool {
        self.machine.gone().is_some() && !self.lent
    }
}

/// The error for a hang-up that `code` revealed.
pub(super) fn gone(code: ErrorCode) -> io::Error {
    let reason = match code.is_timeout() {
        true => "the device hung up, or has stopped answering; unplug it and plug it in again",
        false => "the device hung up",
    };
    Error::from_io(code.into()).meaning(ErrorKind::BrokenPipe, reason).into()
}

impl Channel {
    pub(super) fn new(key: usize, system: Arc<dyn System>, handle: Box<dyn Handle>) -> Self {
        let handle = RwLock::new(Some(handle));
        let state = Mutex::new(ChannelState {
            machine: Machine::new(Instant::now()),
            wakers: WaitSlots::default(),
            posted: false,
            at_hang_up: None,
            lent: false,
        });
        Self { key, system, handle, state, changed: Condvar::new() }
    }

    /// Makes a call on the handle, unless that has been closed.
    pub(super) fn call<T>(
        &self,
        call: impl FnOnce(&dyn Handle) -> Win32Result<T>,
    ) -> Win32Result<T> {
        let handle = self.handle.read().unwrap_or_else(PoisonError::into_inner);
        handle.as_deref().map_or(Err(ErrorCode::DEVICE_NOT_CONNECTED), call)
    }

    /// Makes a call, and repeats it while it fails with ERROR_OPERATION_ABORTED.
    ///
    /// If an earlier program left fAbortOnError set, each line error fails all calls until the
    /// status has been read. A line at the wrong speed has an error in nearly every byte.
    pub(super) fn call_despite_aborts<T>(
        &self,
        call: impl Fn(&dyn Handle) -> Win32Result<T>,
    ) -> Win32Result<T> {
        for _ in 0..MAX_ABORTS {
            match self.call(&call) {
                Err(ErrorCode::OPERATION_ABORTED) => {}
                answer => return answer,
            }
            let Ok(status) = self.call(|handle| handle.status()) else { break };
            self.update_quietly(|machine| machine.count_errors(status));
        }
        Err(ErrorCode::OPERATION_ABORTED)
    }

    /// Has the reactor call `close` once the device has gone, unless the handle has been lent.
    pub(super) fn at_hang_up(&self, close: impl FnOnce() + Send + 'static) {
        lock(&self.state).at_hang_up = Some(Box::new(close));
    }

    /// Marks the handle as lent, which keeps it open after a hang-up. Returns `false` if the
    /// hang-up came first.
    pub(super) fn lend(&self) -> bool {
        let mut state = lock(&self.state);
        state.lent |= state.machine.gone().is_none();
        state.lent
    }

    /// Whether the device has gone and the handle was never lent.
    pub(super) fn can_close(&self) -> bool {
        lock(&self.state).can_close()
    }

    pub(super) fn is_closed(&self) -> bool {
        self.call(|_| Ok(())).is_err()
    }

    /// Closes the handle. May block.
    pub(super) fn close_handle(&self) {
        let handle = self.handle.write().unwrap_or_else(PoisonError::into_inner).take();
        let wakers = lock(&self.state).wakers.take_all();
        drop((handle, wakers));
    }

    pub(super) fn inspect<T>(&self, inspect: impl FnOnce(&Machine) -> T) -> T {
        inspect(&lock(&self.state).machine)
    }

    /// Changes the machine without waking the reactor. The change must start no operation and end
    /// no wait.
    pub(super) fn update_quietly<T>(&self, update: impl FnOnce(&mut Machine) -> T) -> T {
        update(&mut lock(&self.state).machine)
    }

    /// Changes the machine, and has the reactor act on that.
    pub(super) fn update<T>(&self, update: impl FnOnce(&mut Machine) -> T) -> T {
        let mut state = lock(&self.state);
        let result = update(&mut state.machine);
        self.post(state);
        result
    }

    /// Blocks until `done`, a hang-up or the end of `limit`, and returns whether `done`.
    pub(super) fn wait(&self, limit: Duration, done: impl Fn(&Machine) -> bool) -> bool {
        self.wait_despite_hang_up(limit, |machine| done(machine) || machine.gone().is_some());
        self.inspect(done)
    }

    /// Blocks until `done` or the end of `limit`.
    pub(super) fn wait_despite_hang_up(&self, limit: Duration, done: impl Fn(&Machine) -> bool) {
        let waiting = |state: &mut ChannelState| !done(&state.machine);
        drop(self.changed.wait_timeout_while(lock(&self.state), limit, waiting));
    }

    /// Blocks until the packets that are queued by now have been served, or `limit` has passed.
    pub(super) fn flush(&self, limit: Duration) {
        // Twice, because the first `post` does nothing if one is queued already, and that one may
        // be ahead of the packets.
        for _ in 0..2 {
            self.post(lock(&self.state));
            drop(
                self.changed.wait_timeout_while(lock(&self.state), limit / 2, |state| state.posted),
            );
        }
    }

    fn post(&self, mut state: MutexGuard<'_, ChannelState>) {
        if !std::mem::replace(&mut state.posted, true) {
            drop(state);
            self.system.post(self.key);
        }
    }

    pub(super) fn poll(&self, wait: Wait, waker: &Waker) -> Poll<()> {
        let mut state = lock(&self.state);
        if state.machine.is_over(wait) {
            return Poll::Ready(());
        }
        state.wakers.slot(wait).register(waker);
        if state.machine.watch(Instant::now()) {
            self.post(state);
        }
        Poll::Pending
    }

    pub(super) fn read(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        let mut state = lock(&self.state);
        let was_full = state.machine.input.is_full();
        let Some(event) = state.machine.input.received.take(buf) else {
            if let Some(code) = state.machine.gone() {
                return Err(Stop::Failed(gone(code)));
            }
            let silent = state.machine.is_caught_up(Instant::now());
            return Err(if silent { Stop::Empty } else { Stop::Held });
        };
        if was_full && !state.machine.input.is_full() {
            self.post(state);
        }
        Ok(event)
    }

    pub(super) fn write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        let mut state = lock(&self.state);
        if let Some(code) = state.machine.gone() {
            return Err(Stop::Failed(gone(code)));
        }
        if state.machine.output.room() == 0 {
            return Err(Stop::Empty);
        }
        let count = state.machine.output.push(bufs, Instant::now());
        if !state.machine.output.is_writing() {
            self.post(state);
        }
        Ok(count)
    }

    /// Called by the reactor with a completion, or with `None` for a post. Starts the operations
    /// that are due, and wakes the tasks whose waits are over. Returns when it must next be called.
    pub(super) fn serve(&self, mut done: Option<Completion>) -> Option<Instant> {
        let mut state = lock(&self.state);
        state.posted &= done.is_some();
        let mut calls = 0..MAX_CALLS_IN_A_ROW;
        loop {
            let now = Instant::now();
            if let Some(done) = done.take() {
                state.machine.done(done, now);
            }
            // A probe wakes every waiter. Those that poll again schedule the next probe, so a port
            // that nobody waits on is not probed.
            let probing = state.machine.probes(now);
            let yields = calls.next().is_none();
            let command = if yields { None } else { state.machine.command(now) };
            let due = state.machine.advance(now);
            // While input streams in, wake the reader once for several reads. It is always woken
            // before this loop ends.
            let gathering = command.is_some() && state.machine.input.is_gathering();
            let ChannelState { machine, wakers, .. } = &mut *state;
            let woken = wakers.take_if(|wait| {
                probing || (machine.is_over(wait) && !(gathering && wait == Wait::Read))
            });
            let close = if state.can_close() { state.at_hang_up.take() } else { None };
            drop(state);
            close.into_iter().for_each(|close| close());
            woken.wake();
            let Some(command) = command else {
                if yields {
                    self.post(lock(&self.state));
                }
                self.changed.notify_all();
                return due;
            };
            let ended = self.call(|handle| {
                Ok(match command {
                    Command::Start(op, buffer) => handle.start(op, buffer),
                    Command::Cancel(op) => {
                        handle.cancel(op);
                        None
                    }
                })
            });
            done = ended.ok().flatten();
            state = lock(&self.state);
        }
    }
}

/// Waking a channel has the reactor serve it.
impl Wake for Channel {
    fn wake(self: Arc<Self>) {
        self.post(lock(&self.state));
    }
}
