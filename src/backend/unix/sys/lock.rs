//! Locking a terminal, with flock and TIOCEXCL.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::Mutex;

use nix::errno::Errno;
use nix::libc::{self, c_int};
use nix::sys::stat::fstat;

use super::errno::{named, optional};
use super::ioctl::requests;
use super::platform;
use crate::Error;
use crate::rt::{self, PerProcess};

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

/// Which locks to take.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Locking {
    pub(crate) exclusive: bool,
    /// Whether an exclusive lock includes TIOCEXCL.
    pub(crate) flag: bool,
    /// Take the locks that are free, and leave the rest to their owners.
    pub(crate) ignore_others: bool,
}

/// The nodes, by device number and inode, on which this process could not clear its TIOCEXCL.
///
/// After a hang-up every ioctl on the descriptor fails, and the flag lasts for as long as anything
/// else has the terminal open. The next open of the node takes the flag over.
static LEFT_FLAGGED: PerProcess<Mutex<BTreeSet<(u64, u64)>>> = PerProcess::new();

// The types of these fields differ between platforms.
#[allow(clippy::unnecessary_cast)]
fn node(fd: BorrowedFd<'_>) -> Option<(u64, u64)> {
    fstat(fd).ok().map(|status| (status.st_rdev as u64, status.st_ino as u64))
}

/// Takes the port's locks, or takes nothing and fails. `None` means that flock is someone else's.
pub(crate) fn lock(fd: BorrowedFd<'_>, wanted: Locking) -> io::Result<Option<Lock>> {
    let (mode, lock) = match wanted.exclusive {
        true => (libc::LOCK_EX, Lock::Exclusive),
        false => (libc::LOCK_SH, Lock::Shared),
    };
    match optional(flock(fd, mode | libc::LOCK_NB)) {
        Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
        Err(_) if wanted.ignore_others => return Ok(None),
        Err(error) => return Err(busy(error, IN_USE)),
        Ok(_) => {}
    }
    if node(fd).is_some_and(|node| rt::lock(LEFT_FLAGGED.get()).remove(&node)) {
        clear_flag(fd);
    }
    // Linux lets root open a terminal that has TIOCEXCL, so we look for ourselves. macOS cannot be
    // asked, but fails a second TIOCEXCL with EBUSY.
    let flagged = match platform::is_exclusive(fd) {
        true => Err(Errno::EBUSY.into()),
        false if wanted.exclusive && wanted.flag => optional(TIOCEXCL.get(fd)),
        false => Ok(None),
    };
    let result = match flagged {
        Ok(Some(())) => Ok(Lock::Flagged),
        Ok(None) => Ok(lock),
        Err(error) if error.kind() != ErrorKind::ResourceBusy => Err(error),
        Err(_) if wanted.ignore_others => Ok(lock),
        Err(error) => Err(busy(error, FLAGGED)),
    };
    result.map(Some).inspect_err(|_| unlock(fd, lock))
}

/// Undoes `lock`. Closing would too, but that can take a while, and a forked child delays it.
pub(crate) fn unlock(fd: BorrowedFd<'_>, lock: Lock) {
    if lock == Lock::Flagged {
        clear_flag(fd);
    }
    // If this fails, the close will release the lock.
    let _ = flock(fd, libc::LOCK_UN);
}

fn clear_flag(fd: BorrowedFd<'_>) {
    if TIOCNXCL.get(fd).is_err() {
        rt::lock(LEFT_FLAGGED.get()).extend(node(fd));
    }
}

fn flock(fd: BorrowedFd<'_>, operation: c_int) -> io::Result<()> {
    // SAFETY: flock takes no pointer.
    named("flock", || Errno::result(unsafe { libc::flock(fd.as_raw_fd(), operation) }))?;
    Ok(())
}
