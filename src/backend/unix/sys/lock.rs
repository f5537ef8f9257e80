//! Locking a terminal, with flock and TIOCEXCL.

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::libc::{self, c_int};

use super::errno::{named, optional};
use super::ioctl::requests;
use super::{Kind, platform};
use crate::Error;

requests! {
    TIOCEXCL: () = libc::TIOCEXCL;
    TIOCNXCL: () = libc::TIOCNXCL;
}

pub(super) const IN_USE: &str = "it is locked by another user of the port";

pub(super) const FLAGGED: &str = "it is locked by another user of the port, with TIOCEXCL; if that program \
                       has died, root can get past with ignore_locks(true)";

pub(super) fn busy(error: io::Error, reason: &str) -> io::Error {
    Error::from_io(error).meaning(ErrorKind::ResourceBusy, reason).into()
}

/// The locks that a port holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lock {
    Shared,
    Exclusive,
    /// Exclusive, and TIOCEXCL is ours too.
    Flagged,
}

impl Lock {
    pub(crate) fn is_exclusive(self) -> bool {
        self != Self::Shared
    }
}

/// Takes the port's locks, or takes nothing and fails. With `ignore_others` it takes those that are
/// free, and leaves the rest to their owners.
pub(crate) fn lock(
    fd: BorrowedFd<'_>,
    exclusive: bool,
    ignore_others: bool,
    kind: Kind,
) -> io::Result<Option<Lock>> {
    let (mode, lock) =
        if exclusive { (libc::LOCK_EX, Lock::Exclusive) } else { (libc::LOCK_SH, Lock::Shared) };
    match optional(flock(fd, mode | libc::LOCK_NB)) {
        Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
        Err(_) if ignore_others => return Ok(None),
        Err(error) => return Err(busy(error, IN_USE)),
        Ok(_) => {}
    }
    // The kernel lets root past TIOCEXCL, so we look for ourselves.
    let result = match platform::is_exclusive(fd) {
        true if !ignore_others => Err(busy(Errno::EBUSY.into(), FLAGGED)),
        // On a pty the flag would outlive us if we were killed, and lock everyone out.
        false if exclusive && !kind.is_pty() => {
            optional(TIOCEXCL.get(fd)).map(|set| set.map_or(lock, |()| Lock::Flagged))
        }
        _ => Ok(lock),
    };
    result.map(Some).inspect_err(|_| unlock(fd, lock))
}

/// Undoes `lock`. Closing would too, but that can take a while, and a forked child delays it.
pub(crate) fn unlock(fd: BorrowedFd<'_>, lock: Lock) {
    // These fail only on a device that is gone.
    if lock == Lock::Flagged {
        let _ = TIOCNXCL.get(fd);
    }
    let _ = flock(fd, libc::LOCK_UN);
}

fn flock(fd: BorrowedFd<'_>, operation: c_int) -> io::Result<()> {
    // SAFETY: flock takes no pointer.
    named("flock", || Errno::result(unsafe { libc::flock(fd.as_raw_fd(), operation) }))?;
    Ok(())
}
