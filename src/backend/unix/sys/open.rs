//! Opening, adopting and locking a terminal.

use std::fs::{self, Metadata, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc::{self, c_int};
use nix::unistd::{self, Gid, Group};

use super::errno::{Fault, retry};
use super::ioctl::requests;
use super::{Kind, platform, rules};
use crate::Error;

requests! {
    TIOCEXCL: () = libc::TIOCEXCL;
    TIOCNXCL: () = libc::TIOCNXCL;
}

pub(crate) fn open(path: &Path) -> io::Result<OwnedFd> {
    // Looking first spares a FIFO's reader the sight of a writer that comes and goes.
    let node = fs::metadata(path)?;
    if !node.file_type().is_char_device() {
        return Err(Error::invalid("it is not a terminal").into());
    }
    let file = OpenOptions::new()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK)
        .open(path);
    let fd = OwnedFd::from(file.map_err(|error| explain(error, Some(&node)))?);
    check_terminal(fd.as_fd())?;
    Ok(fd)
}

/// Checks a descriptor from elsewhere, makes it non-blocking, and finds a name for it.
pub(crate) fn adopt(fd: BorrowedFd<'_>) -> io::Result<PathBuf> {
    check_terminal(fd)?;
    if status_flags(fd)? & OFlag::O_ACCMODE != OFlag::O_RDWR {
        return Err(Error::invalid("it is not open for both reading and writing").into());
    }
    set_blocking(fd, false)?;
    Ok(unistd::ttyname(fd).unwrap_or_else(|_| format!("/dev/fd/{}", fd.as_raw_fd()).into()))
}

pub(crate) fn set_blocking(fd: BorrowedFd<'_>, blocking: bool) -> io::Result<()> {
    let mut flags = status_flags(fd)?;
    flags.set(OFlag::O_NONBLOCK, !blocking);
    retry(|| fcntl(fd, FcntlArg::F_SETFL(flags))).map(drop)
}

fn status_flags(fd: BorrowedFd<'_>) -> io::Result<OFlag> {
    retry(|| fcntl(fd, FcntlArg::F_GETFL)).map(OFlag::from_bits_retain)
}

fn check_terminal(fd: BorrowedFd<'_>) -> io::Result<()> {
    match platform::termios(fd) {
        Ok(_) => Ok(()),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EIO | libc::ENXIO)) => {
            Err(explain(error, None))
        }
        Err(error) => Err(Error::from_io(error)
            .meaning(ErrorKind::InvalidInput, "it is not a terminal")
            .into()),
    }
}

fn explain(error: io::Error, node: Option<&Metadata>) -> io::Error {
    let (kind, fault) = (error.kind(), error.raw_os_error().and_then(Fault::of));
    let error = Error::from_io(error);
    match (kind, fault, node) {
        (_, Some(Fault::Gone | Fault::Io), _) => {
            error.meaning(ErrorKind::NotFound, "no device answers there")
        }
        (ErrorKind::PermissionDenied, _, Some(node)) => {
            let group = Group::from_gid(Gid::from_raw(node.gid())).ok().flatten();
            let group = group.map_or_else(|| node.gid().to_string(), |group| group.name);
            error.meaning(kind, rules::access_hint(platform::OS, &group, node.mode()))
        }
        (ErrorKind::ResourceBusy, ..) => error.meaning(kind, IN_USE),
        _ => error,
    }
    .into()
}

const IN_USE: &str = "it is locked by another user of the port";

/// Takes the port's locks, or takes nothing and fails.
pub(crate) fn lock(fd: BorrowedFd<'_>, exclusive: bool, kind: Kind) -> io::Result<()> {
    // The kernel lets root past TIOCEXCL, so we look for ourselves.
    if platform::is_exclusive(fd) {
        return Err(explain(Errno::EBUSY.into(), None));
    }
    let mode = if exclusive { libc::LOCK_EX } else { libc::LOCK_SH };
    flock(fd, mode | libc::LOCK_NB).map_err(|error| match error.kind() {
        ErrorKind::WouldBlock => {
            Error::from_io(error).meaning(ErrorKind::ResourceBusy, IN_USE).into()
        }
        _ => error,
    })?;
    // On a pty the flag would outlive us if we were killed, and lock everyone out.
    if exclusive && !kind.is_pty() {
        TIOCEXCL.get(fd).inspect_err(|_| unlock(fd, false, kind))?;
    }
    Ok(())
}

/// Undoes `lock`. Closing would too, but that can take a while, and a forked child delays it.
pub(crate) fn unlock(fd: BorrowedFd<'_>, exclusive: bool, kind: Kind) {
    // These fail only on a device that is gone.
    if exclusive && !kind.is_pty() {
        let _ = TIOCNXCL.get(fd);
    }
    let _ = flock(fd, libc::LOCK_UN);
}

fn flock(fd: BorrowedFd<'_>, operation: c_int) -> io::Result<()> {
    // SAFETY: flock takes no pointer.
    retry(|| Errno::result(unsafe { libc::flock(fd.as_raw_fd(), operation) }))?;
    Ok(())
}
