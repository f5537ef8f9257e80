//! macOS and FreeBSD.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::libc::{self, c_int, socklen_t};
use socket2::Socket;

/// TCP_RXT_CONNDROPTIME on macOS and TCP_MAXUNACKTIME on FreeBSD, both in seconds.
const USER_TIMEOUT: c_int = if cfg!(target_vendor = "apple") { 0x80 } else { 68 };
const INT: socklen_t = size_of::<c_int>() as socklen_t;

#[cfg(target_vendor = "apple")]
pub(crate) fn unacknowledged(socket: &Socket) -> io::Result<usize> {
    let (mut count, mut length): (c_int, _) = (0, INT);
    let (fd, place) = (socket.as_raw_fd(), (&raw mut count).cast());
    // SAFETY: the kernel writes at most `length` bytes, which is one int.
    Errno::result(unsafe {
        libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_NWRITE, place, &raw mut length)
    })?;
    Ok(count.try_into().unwrap_or(0))
}

#[cfg(target_os = "freebsd")]
pub(crate) fn unacknowledged(socket: &Socket) -> io::Result<usize> {
    let mut count: c_int = 0;
    // SAFETY: this request writes one int.
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), libc::FIONWRITE, &raw mut count) })?;
    Ok(count.try_into().unwrap_or(0))
}

pub(crate) fn set_user_timeout(socket: &Socket, timeout: Duration) -> io::Result<()> {
    let seconds = c_int::try_from(timeout.as_secs()).unwrap_or(c_int::MAX);
    let (fd, value) = (socket.as_raw_fd(), (&raw const seconds).cast());
    // SAFETY: the kernel reads one int.
    let result = unsafe { libc::setsockopt(fd, libc::IPPROTO_TCP, USER_TIMEOUT, value, INT) };
    match Errno::result(result) {
        // FreeBSD before 14 has only its own limit on retransmissions.
        Ok(_) | Err(Errno::ENOPROTOOPT) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}

pub(crate) fn closed_window(_socket: &Socket) -> Option<bool> {
    None
}
