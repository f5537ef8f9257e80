//! One open terminal and its state, shared by a [`Tty`](crate::Tty) and the calls in flight on it.
//!
//! Everything here is synchronous, and errors lack their path and operation until they have been
//! through [`Device::fail`].

mod control;
mod gate;
mod open;
mod read;
mod release;
mod write;

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Waker;

use tokio::sync::Notify;

pub(crate) use self::gate::{Direction, Stop, WriteHold};
pub(crate) use self::read::Received;
use crate::backend::unix::sys::{self, Fault, InputMode, Kind};
use crate::builder::Policy;
use crate::worker::{Reply, Worker, lock};
use crate::{Error, Settings, Termios};

pub(crate) struct Device {
    fd: OwnedFd,
    pub(crate) kind: Kind,
    pub(crate) policy: Policy,
    worker: Arc<Worker>,
    gone: AtomicBool,
    pub(crate) went: Notify,
    /// Told when a read has left decoded input behind, of which the kernel knows nothing.
    left_over: Notify,
    /// Held across each read and write. When two reads meet in the kernel one gets EAGAIN, and
    /// would then wait for input that has already come.
    state: Mutex<State>,
    /// Keeps changes apart where no worker does: on a pty, and on a `Tty` that threads share.
    changes: Mutex<()>,
}

struct State {
    mode: InputMode,
    /// Present while input may hold marks.
    marks: Option<Box<read::Marks>>,
    /// The task in `poll_left_over`.
    reader: Option<Waker>,
    gate: gate::Gate,
    /// The number of writes so far, and what it was when output was last seen to be all sent.
    writes: u64,
    drained_at: u64,
    undo: release::Undo,
}

impl Device {
    fn new(fd: OwnedFd, worker: Arc<Worker>, policy: Policy) -> io::Result<Self> {
        let kind = sys::kind(fd.as_fd());
        let mode = sys::input_mode(&sys::termios(fd.as_fd())?, kind);
        Ok(Self {
            kind,
            fd,
            policy,
            worker,
            gone: AtomicBool::new(false),
            went: Notify::new(),
            left_over: Notify::new(),
            state: Mutex::new(State {
                mode,
                marks: mode.marked.then(Box::default),
                reader: None,
                gate: gate::Gate::default(),
                writes: 0,
                drained_at: 0,
                undo: release::Undo::default(),
            }),
            changes: Mutex::new(()),
        })
    }

    #[inline]
    pub(crate) fn fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.worker.path
    }

    #[inline]
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// What the kernel holds, or held just before a change that is under way. Never blocks.
    pub(crate) fn termios(&self) -> io::Result<Termios> {
        self.check_present()?;
        let mut state = self.state();
        if let Some(before) = state.gate.snapshot() {
            return Ok(before.termios.clone());
        }
        self.observe(&mut state)
    }

    /// Reads the attributes, and so catches up with anyone else who has changed them.
    fn observe(&self, state: &mut State) -> io::Result<Termios> {
        let termios = sys::termios(self.fd())?;
        state.switch_mode(sys::input_mode(&termios, self.kind), 0);
        Ok(termios)
    }

    pub(crate) fn settings(&self) -> io::Result<Settings> {
        Ok(sys::decode(&self.termios()?))
    }

    /// Starts a call that may block. Dropping the reply withdraws it, unless it has begun.
    pub(crate) fn call<T: Send + 'static>(
        self: &Arc<Self>,
        call: impl FnOnce(&Device) -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        let device = self.clone();
        let call = move || device.check_present().and_then(|()| call(&device));
        match self.kind.is_pty() {
            true => Reply::ready(call()),
            false => self.worker.call(call),
        }
    }

    /// Starts a call that may block, and that runs even if the reply is dropped.
    pub(crate) fn clean_up(
        self: &Arc<Self>,
        call: impl FnOnce(&Device) -> io::Result<()> + Send + 'static,
    ) -> Reply<()> {
        let device = self.clone();
        match self.kind.is_pty() {
            true => Reply::ready(call(self)),
            false => self.worker.clean_up(move || call(&device)),
        }
    }

    #[inline]
    pub(crate) fn is_gone(&self) -> bool {
        self.gone.load(Ordering::Acquire)
    }

    #[inline]
    pub(crate) fn check_present(&self) -> io::Result<()> {
        if self.is_gone() { Err(hung_up()) } else { Ok(()) }
    }

    /// Like `check_present`, but asks the kernel.
    pub(crate) fn probe(&self) -> io::Result<()> {
        if self.is_gone() || sys::hung_up(self.fd()) { Err(hung_up()) } else { Ok(()) }
    }

    /// Like `probe`, but cheaper on a pty's slave.
    pub(crate) fn probe_pty(&self) -> io::Result<()> {
        match self.kind {
            Kind::PtySlave if sys::slave_hung_up(self.fd()) => Err(hung_up()),
            Kind::PtySlave => self.check_present(),
            _ => self.probe(),
        }
    }

    /// Makes a hang-up final, and tells those who wait on `went`.
    pub(crate) fn set_gone(&self) {
        if !self.gone.swap(true, Ordering::AcqRel) {
            tracing::debug!(path = %self.path().display(), "hung up");
            self.went.notify_waiters();
        }
    }

    /// Gives an error its meaning, path and operation.
    #[cold]
    pub(crate) fn fail(&self, operation: &'static str, error: io::Error) -> io::Error {
        let mut error = Error::from_io(error);
        match error.raw_os_error().and_then(Fault::of) {
            Some(fault) if fault == Fault::Gone || self.probe().is_err() => {
                error = error.meaning(ErrorKind::BrokenPipe, HUNG_UP);
            }
            Some(Fault::Unsupported) => {
                error = error.meaning(ErrorKind::Unsupported, "the driver does not support it");
            }
            _ => {}
        }
        if error.kind() == ErrorKind::BrokenPipe {
            self.set_gone();
        }
        error.during(operation).at(self.path()).into()
    }
}

const HUNG_UP: &str = "the device hung up";

pub(crate) fn hung_up() -> io::Error {
    Error::new(ErrorKind::BrokenPipe, HUNG_UP).into()
}
