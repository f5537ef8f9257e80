//! What error numbers mean for a terminal.

use std::io;

use nix::errno::Errno;
use nix::libc;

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
