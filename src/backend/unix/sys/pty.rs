//! Making ptys.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::errno::Errno;
use nix::libc;
use nix::pty::{grantpt, unlockpt};

use super::platform;

/// Returns a new master and its slave.
pub(crate) fn open_pty() -> io::Result<(OwnedFd, OwnedFd)> {
    let master = platform::open_master()?;
    grantpt(&master)?;
    unlockpt(&master)?;
    let slave = super::open(&platform::slave_path(&master)?, None)?;
    super::set_blocking(master.as_fd(), false)?;
    Ok((master.into(), slave))
}

/// Makes the child lead a new session, whose terminal is the child's standard input.
pub(crate) fn set_controlling_terminal(command: &mut Command) {
    let in_child = || {
        nix::unistd::setsid()?;
        // SAFETY: TIOCSCTTY takes a number, not a pointer.
        Errno::result(unsafe { libc::ioctl(libc::STDIN_FILENO, libc::TIOCSCTTY as _, 0) })?;
        Ok(())
    };
    // SAFETY: between fork and exec the closure makes two system calls and allocates nothing.
    unsafe { command.pre_exec(in_child) };
}
