//! Windows.

use std::os::windows::io::AsRawSocket;
use std::time::Duration;
use std::{io, ptr};

use socket2::Socket;
use windows_sys::Win32::Networking::WinSock::{
    IPPROTO_TCP, SIO_TCP_INFO, SOCKET, TCP_INFO_v0, TCP_MAXRT, WSAENOPROTOOPT, WSAEOPNOTSUPP,
    WSAIoctl, setsockopt,
};

/// Windows counts only what is in flight. With Nagle's algorithm off, bytes wait unsent only
/// behind those or for a closed window, which therefore counts as one.
pub(crate) fn unacknowledged(socket: &Socket) -> io::Result<usize> {
    let (version, mut info, mut length) = (0_u32, TCP_INFO_v0::default(), 0);
    // SAFETY: each buffer comes with its size, and without an OVERLAPPED the call ends here.
    let result = unsafe {
        WSAIoctl(
            socket.as_raw_socket() as SOCKET,
            SIO_TCP_INFO,
            (&raw const version).cast(),
            size_of::<u32>() as u32,
            (&raw mut info).cast(),
            size_of::<TCP_INFO_v0>() as u32,
            &raw mut length,
            ptr::null_mut(),
            None,
        )
    };
    match result {
        0 => Ok((info.BytesInFlight as usize).max(usize::from(info.SndWnd == 0))),
        _ => unless_missing().map(|()| 0),
    }
}

pub(crate) fn set_user_timeout(socket: &Socket, timeout: Duration) -> io::Result<()> {
    let seconds = u32::try_from(timeout.as_secs()).unwrap_or(u32::MAX);
    let (socket, value) = (socket.as_raw_socket() as SOCKET, (&raw const seconds).cast());
    // SAFETY: the call reads one DWORD.
    match unsafe { setsockopt(socket, IPPROTO_TCP, TCP_MAXRT, value, size_of::<u32>() as i32) } {
        0 => Ok(()),
        _ => unless_missing(),
    }
}

pub(crate) fn closed_window(_socket: &Socket) -> Option<bool> {
    None
}

/// The last error, unless it says that the system lacks the request, as Wine does.
fn unless_missing() -> io::Result<()> {
    let error = io::Error::last_os_error();
    match error.raw_os_error() {
        Some(WSAEOPNOTSUPP | WSAENOPROTOOPT) => Ok(()),
        _ => Err(error),
    }
}
