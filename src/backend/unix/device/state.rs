//! A terminal's descriptor and state, shared by its owner and the calls in flight on it.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use super::input::Input;
use super::ioctl_gate::IoctlGate;
use super::reactor::Reactor;
use crate::backend::parts::{DeviceBuffer, OutputTracker, WaitSlots};
use crate::backend::unix::driver::{self, Driver};
use crate::backend::unix::sys::{self, Kind, SharedFd};
use crate::backend::{Common, Opened, Options, hung_up};
use crate::rt::{Reply, lock};
use crate::{Error, Settings, Termios};

/// The locks are taken in this order: `changes`, the gate's own for a call that may wait, `state`,
/// and the gate's own for a question.
pub(crate) struct Device {
    /// Held across each read and write. When two reads meet in the kernel one gets EAGAIN, and
    /// would then wait for input that has already come.
    state: Mutex<DeviceState>,
    /// The reactor has a share in it, so it cannot be closed while it is registered.
    pub(super) fd: SharedFd,
    /// What tells this device from others, by whatever path it was opened.
    pub(super) number: u64,
    pub(super) common: Common,
    pub(super) kind: Kind,
    pub(super) driver: &'static Driver,
    /// See [`sys::has_line_discipline`].
    pub(super) line_discipline: bool,
    /// Whether an exclusive lock includes TIOCEXCL.
    sets_tiocexcl: bool,
    /// Keeps changes apart where no worker does: on a pty, and on a `Tty` that threads share.
    pub(super) changes: Mutex<()>,
    pub(super) gate: IoctlGate,
    pub(super) hang_up_watch: sys::HangUpWatch,
}

pub(super) struct DeviceState {
    pub(super) input: Input,
    /// A pty has no line, so it has none of this unless its queue is asked about.
    pub(super) sending: Option<Box<Sending>>,
    /// When a write to a pty last succeeded.
    pub(super) pty_written: Option<Instant>,
    pub(super) reactor: Reactor,
    /// The tasks to wake for what the reactor cannot report: the end of a change, and input that
    /// has been taken from the kernel for decoding.
    pub(super) waiting: WaitSlots,
    /// Present while a change is under way.
    pub(super) before_change: Option<Box<Snapshot>>,
    pub(super) lock: Option<sys::Lock>,
    /// DTR and RTS as they were last set. An open raises both.
    pub(super) outputs: (bool, bool),
    pub(super) undo: Undo,
}

/// What is known of the output that has been written.
pub(super) struct Sending {
    pub(super) output: OutputTracker,
    /// A tcdrain that is running or has not been collected, and the bytes written before it.
    pub(super) tcdrain: Option<(Reply<bool>, u64)>,
    /// When a write last found the kernel's queue empty, for a driver that drops old output.
    pub(super) last_empty: Option<Instant>,
}

impl Sending {
    fn new(buffer: DeviceBuffer, settings: &Settings) -> Box<Self> {
        let output = OutputTracker::new(buffer, settings, Instant::now());
        Box::new(Self { output, tcdrain: None, last_empty: None })
    }
}

impl DeviceState {
    #[inline]
    pub(super) fn sending(&mut self) -> &mut Sending {
        self.sending.get_or_insert_with(|| Sending::new(PTY_BUFFER, &Settings::default()))
    }
}

/// The answers to give, during a change, to questions that cannot be put to the kernel.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) termios: Termios,
    pub(super) input_queued: usize,
}

/// What has been done to the device that must not outlast the port.
#[derive(Default)]
pub(super) struct Undo {
    pub(super) settings: Option<Box<Termios>>,
    /// The open has not reached its caller, so any queued output is someone else's.
    pub(super) opening: bool,
    pub(super) in_break: bool,
    pub(super) suspended: bool,
    /// `hang_up` has lowered DTR and RTS with an ioctl, so a new speed must raise them.
    pub(super) lowered: bool,
}

impl Device {
    pub(super) fn new(fd: OwnedFd, path: &Path, options: &Options) -> io::Result<Self> {
        let kind = sys::kind(fd.as_fd());
        let driver = driver::find((!kind.is_pty()).then(|| sys::identify(fd.as_fd())).flatten());
        let termios = sys::termios(fd.as_fd())?;
        let line_discipline = sys::has_line_discipline(fd.as_fd());
        let buffer = device_buffer(kind, driver, sys::counts_output(fd.as_fd()));
        let state = DeviceState {
            input: Input::new(sys::input_mode(&termios, kind, line_discipline)),
            sending: (!kind.is_pty()).then(|| Sending::new(buffer, &sys::decode(&termios))),
            pty_written: None,
            reactor: Reactor::default(),
            waiting: WaitSlots::default(),
            before_change: None,
            lock: None,
            outputs: (true, true),
            undo: Undo::default(),
        };
        Ok(Self {
            state: Mutex::new(state),
            number: sys::device_number(fd.as_fd()).unwrap_or(0),
            fd: SharedFd::new(fd),
            common: Common::new(path, options),
            kind,
            driver,
            line_discipline,
            // On a pty the flag would outlive us if we were killed, and lock everyone out.
            sets_tiocexcl: !options.flock_only && !kind.is_pty(),
            changes: Mutex::new(()),
            gate: IoctlGate::new(kind.takes_one_ioctl_at_a_time()),
            hang_up_watch: Default::default(),
        })
    }

    /// The terminal that `backend` is, if it is one.
    pub(in crate::backend::unix) fn of(backend: &Opened) -> Option<&Self> {
        backend.downcast()
    }

    #[inline]
    pub(in crate::backend::unix) fn fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }

    #[inline]
    pub(super) fn state(&self) -> MutexGuard<'_, DeviceState> {
        lock(&self.state)
    }

    /// Makes `check`, unless the user has asked for no verification.
    pub(super) fn verified(&self, check: impl FnOnce() -> Result<(), Error>) -> io::Result<()> {
        if self.common.verify { Ok(check()?) } else { Ok(()) }
    }

    pub(super) fn take_locks(
        &self,
        exclusive: bool,
        ignore_others: bool,
    ) -> io::Result<Option<sys::Lock>> {
        sys::lock(self.fd(), sys::Locking { exclusive, flag: self.sets_tiocexcl, ignore_others })
    }

    /// What the kernel holds, or held just before a change that is under way. Never blocks.
    pub(in crate::backend::unix) fn termios(&self) -> io::Result<Termios> {
        self.common.check_present()?;
        let mut state = self.state();
        match &state.before_change {
            Some(before) => Ok(before.termios.clone()),
            None => self.refresh_termios(&mut state),
        }
    }

    /// Reads the attributes, and so catches up with anyone else who has changed them.
    pub(super) fn refresh_termios(&self, state: &mut DeviceState) -> io::Result<Termios> {
        let termios = self.kernel_termios()?;
        self.note_termios(state, &termios, 0);
        Ok(termios)
    }

    pub(super) fn kernel_termios(&self) -> io::Result<Termios> {
        self.gate.ask(|| sys::termios(self.fd()), |known| Ok(known.termios.clone()))
    }

    /// Takes note of attributes that came into force when the kernel held `queued` bytes of input.
    pub(super) fn note_termios(&self, state: &mut DeviceState, termios: &Termios, queued: usize) {
        state.input.switch_mode(sys::input_mode(termios, self.kind, self.line_discipline), queued);
        if let Some(sending) = &mut state.sending {
            sending.output.configure(&sys::decode(termios));
        }
    }

    /// Fails if the device has hung up. This uses poll(2), which waits for a change under way.
    pub(super) fn check_hang_up(&self) -> io::Result<()> {
        let gone = self.common.is_gone() || self.gate.ask(|| sys::hung_up(self.fd()), |_| false);
        if gone { Err(hung_up()) } else { Ok(()) }
    }

    /// Like [`check_hang_up`](Self::check_hang_up), but with a cheaper call that never waits.
    #[inline]
    pub(super) fn check_hang_up_quickly(&self) -> io::Result<()> {
        match self.kind {
            Kind::PtyMaster => self.check_hang_up(),
            _ if self.gate.ask(|| sys::slave_hung_up(self.fd()), |_| false) => Err(hung_up()),
            _ => self.common.check_present(),
        }
    }
}

const PTY_BUFFER: DeviceBuffer = DeviceBuffer { capacity: 0, can_be_asked: true, count_step: 256 };

/// Describes what lies beyond the part of the output that TIOCOUTQ counts, if it is `counted`.
fn device_buffer(kind: Kind, driver: &Driver, counted: bool) -> DeviceBuffer {
    /// More than the kernel's own queue holds, for where it has to be timed with the chip's.
    const KERNEL_QUEUE: usize = 8192;
    let (capacity, can_be_asked) = match kind {
        Kind::PtySlave | Kind::PtyMaster => return PTY_BUFFER,
        Kind::Other if !counted && driver.wire => (KERNEL_QUEUE + driver.buffer, false),
        Kind::Other => (driver.buffer, !driver.timed),
        Kind::Uart => (driver.buffer, true),
    };
    // A USB driver takes from the queue in transfers of this size.
    DeviceBuffer { capacity, can_be_asked, count_step: 256 }
}
