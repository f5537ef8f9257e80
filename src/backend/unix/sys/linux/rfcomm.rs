//! Asking Bluetooth whether the link behind a `/dev/rfcomm*` terminal is up.

use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};

use nix::errno::Errno;
use nix::libc::{self, c_int};

use super::proc::device_numbers;
use crate::backend::unix::sys::ioctl::requests;

/// `struct rfcomm_dev_info`, from the kernel's `include/net/bluetooth/rfcomm.h`.
#[derive(Default)]
#[repr(C)]
struct Info {
    id: i16,
    flags: u32,
    state: u16,
    addresses_and_channel: [u8; 13],
}

requests! {
    // The header gives this request the size of an `int`, but the kernel copies a whole `Info`.
    RFCOMMGETDEVINFO: Info = nix::request_code_read!(b'R', 211, size_of::<c_int>());
}

/// Whether the terminal's link is connected, or `None` if that cannot be asked, as in a container
/// with a network of its own.
pub(crate) fn link_is_up(terminal: BorrowedFd<'_>) -> Option<bool> {
    const BTPROTO_RFCOMM: c_int = 3;
    const BT_CONNECTED: u16 = 1;
    let id = device_numbers(terminal)?.1.try_into().ok()?;
    let kind = libc::SOCK_RAW | libc::SOCK_CLOEXEC;
    // SAFETY: socket takes no pointer.
    let socket = Errno::result(unsafe { libc::socket(libc::AF_BLUETOOTH, kind, BTPROTO_RFCOMM) });
    // SAFETY: the descriptor is new, and nothing else owns it.
    let socket = unsafe { OwnedFd::from_raw_fd(socket.ok()?) };
    let info = RFCOMMGETDEVINFO.call(socket.as_fd(), Info { id, ..Info::default() }).ok()?;
    Some(info.state == BT_CONNECTED)
}
