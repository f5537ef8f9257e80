//! One open terminal and its state, shared by its owner and the calls in flight on it.

mod backend;
mod change;
mod control;
mod open;
mod read;
mod release;
mod turns;
mod watch;
mod write;

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use super::driver::Driver;
use super::sys::{self, InputMode, Kind};
use crate::Termios;
use crate::backend::{Common, Options, hung_up};
use crate::rt::lock;

pub(crate) struct Device {
    /// Held across each read and write. When two reads meet in the kernel one gets EAGAIN, and
    /// would then wait for input that has already come.
    ///
    /// It comes first, so that the descriptor leaves the reactor before it is closed.
    state: Mutex<State>,
    fd: OwnedFd,
    common: Common,
    kind: Kind,
    driver: &'static Driver,
    /// See [`sys::has_line_discipline`].
    line_discipline: bool,
    /// Whether an exclusive lock includes TIOCEXCL.
    sets_tiocexcl: bool,
    /// Keeps changes apart where no worker does: on a pty, and on a `Tty` that threads share.
    changes: Mutex<()>,
    /// Present if the driver lets in one ioctl at a time.
    turns: Option<Box<turns::Turns>>,
    hang_up: sys::HangUpWatch,
}

struct State {
    mode: InputMode,
    /// The [tick](read::tick) in which a read last asked the kernel for the mode.
    mode_asked: u16,
    lock: Option<sys::Lock>,
    reactor: Option<Arc<sys::Registered>>,
    /// DTR and RTS as they were last set. An open raises both.
    outputs: (bool, bool),
    more: Option<Box<More>>,
}

/// What a pty in raw mode does without.
#[derive(Default)]
struct More {
    /// Present while input may hold marks.
    marks: Option<read::Marks>,
    /// Present during a change.
    before: Option<change::Snapshot>,
    watch: watch::Watch,
    sending: write::Sending,
    undo: release::Undo,
}

impl State {
    fn more(&mut self) -> &mut More {
        self.more.get_or_insert_default()
    }
}

impl Device {
    fn new(fd: OwnedFd, path: &Path, options: &Options) -> io::Result<Self> {
        let kind = sys::kind(fd.as_fd());
        let driver =
            super::driver::find((!kind.is_pty()).then(|| sys::identify(fd.as_fd())).flatten());
        let termios = sys::termios(fd.as_fd())?;
        let line_discipline = sys::has_line_discipline(fd.as_fd());
        let mode = sys::input_mode(&termios, kind, line_discipline);
        let mode_asked = read::tick().wrapping_sub(1);
        let mut state = State {
            mode,
            mode_asked,
            lock: None,
            reactor: None,
            outputs: (true, true),
            more: None,
        };
        state.forget_input();
        if !kind.is_pty() {
            let counted = sys::counts_output(fd.as_fd());
            state.more().sending = write::Sending::new(driver, counted, &sys::decode(&termios));
        }
        Ok(Self {
            state: Mutex::new(state),
            fd,
            common: Common::new(path, options),
            kind,
            driver,
            line_discipline,
            // On a pty the flag would outlive us if we were killed, and lock everyone out.
            sets_tiocexcl: !options.flock_only && !kind.is_pty(),
            changes: Mutex::new(()),
            turns: kind.takes_one_ioctl_at_a_time().then(Box::default),
            hang_up: Default::default(),
        })
    }

    #[inline]
    pub(super) fn fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }

    #[inline]
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn take_locks(&self, exclusive: bool, ignore_others: bool) -> io::Result<Option<sys::Lock>> {
        sys::lock(self.fd(), sys::Locking { exclusive, flag: self.sets_tiocexcl, ignore_others })
    }

    /// What the kernel holds, or held just before a change that is under way. Never blocks.
    pub(super) fn termios(&self) -> io::Result<Termios> {
        self.common.check_present()?;
        let mut state = self.state();
        match state.before() {
            Some(before) => Ok(before.termios.clone()),
            None => self.observe(&mut state),
        }
    }

    /// Reads the attributes, and so catches up with anyone else who has changed them.
    fn observe(&self, state: &mut State) -> io::Result<Termios> {
        let termios = self.ask(|| sys::termios(self.fd()), |known| Ok(known.termios.clone()))?;
        self.adapt(state, &termios, 0);
        Ok(termios)
    }

    /// Takes note of attributes that came into force when the kernel held `queued` bytes of input.
    fn adapt(&self, state: &mut State, termios: &Termios, queued: usize) {
        state.switch_mode(sys::input_mode(termios, self.kind, self.line_discipline), queued);
        if let Some(line) = state.more.as_mut().and_then(|more| more.sending.line.as_mut()) {
            line.configure(&sys::decode(termios));
        }
    }

    /// Asks the kernel whether the device is still there. It waits for a change under way.
    fn probe(&self) -> io::Result<()> {
        let gone = self.common.is_gone() || self.ask(|| sys::hung_up(self.fd()), |_| false);
        if gone { Err(hung_up()) } else { Ok(()) }
    }

    /// Like `probe`, but cheaper, and it never waits.
    fn glance(&self) -> io::Result<()> {
        match self.kind {
            Kind::PtyMaster => self.probe(),
            _ if self.ask(|| sys::slave_hung_up(self.fd()), |_| false) => Err(hung_up()),
            _ => self.common.check_present(),
        }
    }
}
