//! Linux and Android.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::libc::{self, c_int, socklen_t};
use socket2::Socket;

/// The start of `struct tcp_info`. The kernel fills in as much as it is given.
#[derive(Default)]
#[repr(C)]
struct TcpInfo {
    _states: [u8; 3],
    /// Probes sent since the peer was last heard.
    probes: u8,
    _options: [u32; 5],
    /// Segments in flight.
    unacked: u32,
}

pub(crate) fn unacknowledged(socket: &Socket) -> io::Result<usize> {
    let mut count: c_int = 0;
    // SAFETY: on a socket this request is SIOCOUTQ, which writes one int.
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut count) })?;
    Ok(count.try_into().unwrap_or(0))
}

pub(crate) fn set_user_timeout(socket: &Socket, timeout: Duration) -> io::Result<()> {
    socket.set_tcp_user_timeout(Some(timeout))
}

pub(crate) fn closed_window(socket: &Socket) -> Option<bool> {
    let (mut info, mut length) = (TcpInfo::default(), size_of::<TcpInfo>() as socklen_t);
    let (fd, place) = (socket.as_raw_fd(), (&raw mut info).cast());
    // SAFETY: the kernel writes at most `length` bytes, and any bytes are a valid `TcpInfo`.
    let result =
        unsafe { libc::getsockopt(fd, libc::IPPROTO_TCP, libc::TCP_INFO, place, &raw mut length) };
    (result == 0 && info.unacked == 0 && unacknowledged(socket).ok()? > 0)
        .then_some(info.probes == 0)
}
