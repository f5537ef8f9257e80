//! Queues, flow control, breaks and modem lines.

use std::io;
use std::os::fd::BorrowedFd;

use nix::errno::Errno;
use nix::libc::{self, c_int};
use nix::sys::termios::{self, FlowArg, FlushArg};

use super::errno::{named, optional};
use super::ioctl::requests;
use super::{Kind, platform, rules};
use crate::{Action, ModemLines, Queue, Termios};

requests! {
    FIONREAD: c_int = libc::FIONREAD;
    TIOCOUTQ: c_int = libc::TIOCOUTQ;
    TIOCSBRK: () = libc::TIOCSBRK;
    TIOCCBRK: () = libc::TIOCCBRK;
    TIOCMGET: c_int = libc::TIOCMGET;
    TIOCMSET: c_int = libc::TIOCMSET;
    TIOCMBIS: c_int = libc::TIOCMBIS;
    TIOCMBIC: c_int = libc::TIOCMBIC;
}

pub(crate) fn input_queued(fd: BorrowedFd<'_>) -> io::Result<usize> {
    // Linux counts only what its line discipline has taken in, and a poll lets that catch up.
    platform::hung_up(fd);
    Ok(usize::try_from(FIONREAD.get(fd)?).unwrap_or(0))
}

/// Like [`input_queued`], but 0 where the system cannot count.
pub(crate) fn input_known(fd: BorrowedFd<'_>) -> io::Result<usize> {
    Ok(optional(input_queued(fd))?.unwrap_or(0))
}

/// Whether the system has TIOCOUTQ for this terminal. If not, [`output_queued`] always gives 0.
pub(crate) fn counts_output(fd: BorrowedFd<'_>) -> bool {
    !matches!(optional(TIOCOUTQ.get(fd)), Ok(None))
}

pub(crate) fn output_queued(fd: BorrowedFd<'_>) -> io::Result<usize> {
    Ok(usize::try_from(optional(TIOCOUTQ.get(fd))?.unwrap_or(0)).unwrap_or(0))
}

/// Waits in tcdrain. Returns `false`, at once, if the system does not have it.
pub(crate) fn drain(fd: BorrowedFd<'_>) -> io::Result<bool> {
    loop {
        match named("tcdrain", || termios::tcdrain(fd)) {
            // FreeBSD gives up after five minutes.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            result => return Ok(optional(result)?.is_some()),
        }
    }
}

pub(crate) fn discard(fd: BorrowedFd<'_>, queue: Queue, kind: Kind) -> io::Result<()> {
    let argument = match rules::kernel_queue(platform::OS, kind, queue) {
        Queue::Input => FlushArg::TCIFLUSH,
        Queue::Output => FlushArg::TCOFLUSH,
        Queue::Both => FlushArg::TCIOFLUSH,
    };
    named("tcflush", || termios::tcflush(fd, argument))?;
    if queue != Queue::Input {
        platform::wake_writers(fd);
    }
    Ok(())
}

pub(crate) fn flow(fd: BorrowedFd<'_>, action: Action, kind: Kind) -> io::Result<()> {
    rules::check_flow(platform::OS, kind)?;
    let argument = match action {
        Action::SuspendOutput => FlowArg::TCOOFF,
        Action::ResumeOutput => FlowArg::TCOON,
        Action::SendStop => FlowArg::TCIOFF,
        Action::SendStart => FlowArg::TCION,
    };
    named("tcflow", || termios::tcflow(fd, argument))
}

/// The START or STOP character that `action` sends, if it sends one.
pub(crate) fn flow_char(termios: &Termios, action: Action) -> Option<u8> {
    match action {
        Action::SendStop => Some(termios.control_chars[libc::VSTOP]),
        Action::SendStart => Some(termios.control_chars[libc::VSTART]),
        Action::SuspendOutput | Action::ResumeOutput => None,
    }
}

pub(crate) fn set_break(fd: BorrowedFd<'_>, on: bool) -> io::Result<()> {
    if on { TIOCSBRK } else { TIOCCBRK }.get(fd)
}

/// FreeBSD pretends that a pty has modem lines.
pub(crate) fn check_modem(kind: Kind) -> io::Result<()> {
    if kind.is_pty() { Err(Errno::ENOTTY.into()) } else { Ok(()) }
}

pub(crate) fn modem_lines(fd: BorrowedFd<'_>) -> io::Result<ModemLines> {
    // Levels first: reading them is what makes some drivers count a change.
    let bits = TIOCMGET.get(fd)?;
    Ok(ModemLines {
        cts: bits & libc::TIOCM_CTS != 0,
        dsr: bits & libc::TIOCM_DSR != 0,
        dcd: bits & libc::TIOCM_CD != 0,
        ri: bits & libc::TIOCM_RI != 0,
        dtr: bits & libc::TIOCM_DTR != 0,
        rts: bits & libc::TIOCM_RTS != 0,
        edges: platform::modem_edges(fd),
    })
}

/// Changes the lines that are `Some`, in one ioctl.
pub(crate) fn set_modem_lines(
    fd: BorrowedFd<'_>,
    dtr: Option<bool>,
    rts: Option<bool>,
) -> io::Result<()> {
    let at = |level: bool| {
        let bit = |asked: Option<bool>, bit: c_int| if asked == Some(level) { bit } else { 0 };
        bit(dtr, libc::TIOCM_DTR) | bit(rts, libc::TIOCM_RTS)
    };
    match (at(true), at(false)) {
        (0, 0) => return Ok(()),
        (raise, 0) => TIOCMBIS.call(fd, raise)?,
        (0, lower) => TIOCMBIC.call(fd, lower)?,
        (raise, lower) => TIOCMSET.call(fd, TIOCMGET.get(fd)? & !lower | raise)?,
    };
    Ok(())
}
