//! Opening and adopting a terminal.

use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;
use nix::unistd;

use super::errno::{self, Fault, retry};
use super::lock::{FLAGGED, IN_USE, busy};
use super::{platform, rules};
use crate::{Error, Reason};

/// With `lock`, a port on which such a lock would be refused is not opened, where that can be seen.
pub(crate) fn open(path: &Path, lock: Option<bool>) -> io::Result<OwnedFd> {
    // Looking first spares a FIFO's reader the sight of a writer that comes and goes.
    let node = fs::metadata(path)?;
    if !node.file_type().is_char_device() {
        return Err(Error::invalid("it is not a terminal").because(Reason::NotASerialPort).into());
    }
    // Every open raises DTR and RTS, which can reset the board that the port's owner is talking to.
    if lock.is_some_and(|exclusive| platform::is_locked(&node, exclusive)) {
        return Err(busy(Errno::EBUSY.into(), IN_USE));
    }
    let file = OpenOptions::new()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK)
        .open(path);
    let fd = OwnedFd::from(file.map_err(explain)?);
    check_line_discipline(fd.as_fd())?;
    check_terminal(fd.as_fd())?;
    Ok(fd)
}

/// Checks a descriptor from elsewhere, makes it non-blocking, and finds a name for it.
pub(crate) fn adopt(fd: BorrowedFd<'_>) -> io::Result<PathBuf> {
    check_terminal(fd).or_else(|error| check_line_discipline(fd).and(Err(error)))?;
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

/// Refuses a terminal that the kernel is using itself. Its reads and writes would fail or hang.
fn check_line_discipline(fd: BorrowedFd<'_>) -> io::Result<()> {
    let Some(user) = platform::line_discipline(fd).and_then(rules::discipline_user) else {
        return Ok(());
    };
    let why = format!("the kernel is using it for {user}; end the program that attached that");
    Err(Error::new(ErrorKind::ResourceBusy, why).into())
}

fn check_terminal(fd: BorrowedFd<'_>) -> io::Result<()> {
    match platform::termios(fd) {
        Ok(_) => Ok(()),
        Err(error) if matches!(errno::number(&error), Some(libc::EIO | libc::ENXIO)) => {
            Err(explain(error))
        }
        Err(error) => Err(Error::from_io(error)
            .meaning(ErrorKind::InvalidInput, "it is not a terminal")
            .because(Reason::NotASerialPort)
            .into()),
    }
}

fn explain(error: io::Error) -> io::Error {
    let (kind, fault) = (error.kind(), Fault::behind(&error));
    let error = Error::from_io(error);
    match (kind, fault) {
        (_, Some(Fault::Gone | Fault::Io)) => {
            error.meaning(ErrorKind::NotFound, "no device answers there")
        }
        (ErrorKind::HostUnreachable, _) => {
            error.meaning(ErrorKind::NotFound, "no Bluetooth controller is up to reach the device")
        }
        (ErrorKind::ResourceBusy, _) => error.meaning(kind, FLAGGED),
        _ => error,
    }
    .into()
}
