//! What error numbers mean for a terminal.

use std::io;

use nix::errno::Errno;
use nix::libc;

use crate::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The device is no longer there.
    Gone,
    /// Every call on a hung-up terminal fails like this, but so does one bad USB transfer.
    Io,
    /// The driver has no such operation, or refuses the value.
    Unsupported,
    /// The process or the system is out of descriptors or memory.
    Exhausted,
}

impl Fault {
    pub(crate) fn behind(error: &io::Error) -> Option<Self> {
        number(error).and_then(Self::of)
    }

    pub(crate) fn of(errno: i32) -> Option<Self> {
        match errno {
            libc::ENXIO | libc::ENODEV | libc::ESHUTDOWN => Some(Self::Gone),
            libc::EIO => Some(Self::Io),
            libc::EMFILE | libc::ENFILE | libc::ENOMEM => Some(Self::Exhausted),
            // EPIPE is how a USB device declines a request. It is not a broken pipe.
            libc::ENOTTY | libc::EINVAL | libc::ENOSYS | libc::EPIPE => Some(Self::Unsupported),
            // These two are one number on some platforms.
            _ if [libc::EOPNOTSUPP, libc::ENOTSUP].contains(&errno) => Some(Self::Unsupported),
            _ => None,
        }
    }
}

/// Repeats `call` while a signal interrupts it.
pub(super) fn retry<T>(mut call: impl FnMut() -> nix::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            result => return Ok(result?),
        }
    }
}

/// Like [`retry`], but a failure says that it came from the call `name`.
pub(super) fn named<T>(name: &'static str, call: impl FnMut() -> nix::Result<T>) -> io::Result<T> {
    retry(call).map_err(|error| Error::from_io(error).in_call(name).into())
}

/// The error number in `error`, whether or not [`named`] has wrapped it.
pub(crate) fn number(error: &io::Error) -> Option<i32> {
    Error::of(error).map_or(error.raw_os_error(), Error::raw_os_error)
}

/// Gives `None` for a call that this system or driver does not have, or that a sandbox forbids.
///
/// WSL 1, gVisor, qemu-user and Android all run Linux programs with some calls missing. macOS and
/// FreeBSD lack none that we use, and there the same numbers can mean a revoked terminal.
pub(super) fn optional<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    let missing = |errno| {
        Fault::of(errno) == Some(Fault::Unsupported) || matches!(errno, libc::EACCES | libc::EPERM)
    };
    let linux = cfg!(any(target_os = "linux", target_os = "android"));
    match result {
        Err(error) if linux && number(&error).is_some_and(missing) => Ok(None),
        result => result.map(Some),
    }
}
