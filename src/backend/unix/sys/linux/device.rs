//! What kind of terminal this is, and whether it is still there.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::PathBuf;
use std::task::{Context, Poll};

use nix::fcntl::OFlag;
use nix::libc::{EIO, c_int, c_uint};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::pty::{self, PtyMaster};
use nix::request_code_read;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::proc::device_numbers;
use super::serial::transmitter_empty;
use crate::backend::unix::sys::Kind;
use crate::backend::unix::sys::errno::{self, retry};
use crate::backend::unix::sys::ioctl::requests;
use crate::backend::unix::sys::rules::{Major, linux_major};

// Android's libc bindings lack these.
requests! {
    TIOCGDEV: c_uint = request_code_read!(b'T', 0x32, 4);
    TIOCGPKT: c_int = request_code_read!(b'T', 0x38, 4);
    TIOCGEXCL: c_int = request_code_read!(b'T', 0x40, 4);
    TIOCGETD: c_int = GET_LINE_DISCIPLINE;
}

// This one's number differs between architectures, but not between those of Android.
#[cfg(target_os = "android")]
const GET_LINE_DISCIPLINE: c_int = 0x5424;
#[cfg(not(target_os = "android"))]
const GET_LINE_DISCIPLINE: nix::libc::Ioctl = nix::libc::TIOCGETD;

pub(crate) fn kind(fd: BorrowedFd<'_>) -> Kind {
    const PTMX: (u32, u32) = (5, 2);
    let node = device_numbers(fd).unwrap_or_default();
    // Unlike fstat, TIOCGDEV sees through /dev/tty, and gives a master its slave's number.
    let major = TIOCGDEV.get(fd).map_or(node.0, |device| (device >> 8) & 0xfff);
    match linux_major(major) {
        _ if node == PTMX => Kind::PtyMaster,
        // Only a master has a packet mode.
        Major::Pty if TIOCGPKT.get(fd).is_ok() => Kind::PtyMaster,
        Major::Pty => Kind::PtySlave,
        Major::Other if transmitter_empty(fd).is_ok() => Kind::Uart,
        Major::Other | Major::UsbSerial => Kind::Other,
    }
}

/// Whether the kernel's terminal code serves `fd`. It does not on a device that only imitates a
/// terminal, such as `/dev/wwan0at0`, where a read gives one packet however many are waiting.
pub(crate) fn has_line_discipline(fd: BorrowedFd<'_>) -> bool {
    line_discipline(fd).is_some()
}

/// The number of the terminal's line discipline.
pub(in crate::backend::unix::sys) fn line_discipline(fd: BorrowedFd<'_>) -> Option<c_int> {
    TIOCGETD.get(fd).ok()
}

pub(in crate::backend::unix::sys) fn is_exclusive(fd: BorrowedFd<'_>) -> bool {
    TIOCGEXCL.get(fd).is_ok_and(|flag| flag != 0)
}

pub(crate) fn hung_up(fd: BorrowedFd<'_>) -> bool {
    let mut fds = [PollFd::new(fd, PollFlags::empty())];
    retry(|| poll(&mut fds, PollTimeout::ZERO)).is_ok()
        && fds[0].revents().is_some_and(|events| events.contains(PollFlags::POLLHUP))
}

/// Closing a master makes every ioctl on its slave fail, and this one does the least work.
pub(crate) fn slave_hung_up(fd: BorrowedFd<'_>) -> bool {
    match TIOCGEXCL.get(fd) {
        Ok(_) => false,
        // Any other error says that the system lacks the call.
        Err(error) => errno::number(&error) == Some(EIO) || hung_up(fd),
    }
}

/// Waits for a hang-up, and leaves read and write readiness alone.
pub(crate) async fn closed<T: AsRawFd>(io: &AsyncFd<T>) -> io::Result<()> {
    // tokio reports a hang-up with priority events, and no others come as we asked for none.
    io.ready(Interest::PRIORITY).await.map(drop)
}

/// Finds a hang-up that would not wake a reader. On Linux they all do.
#[derive(Default)]
pub(crate) struct HangUpWatch(());

impl HangUpWatch {
    pub(crate) fn poll(&self, _: &mut Context<'_>, _: BorrowedFd<'_>) -> Poll<()> {
        Poll::Pending
    }
}

/// Emptying a pty's output makes room and tells nobody. Any write ends by waking the writers.
pub(in crate::backend::unix::sys) fn wake_writers(fd: BorrowedFd<'_>) {
    let _ = crate::backend::unix::sys::write(fd, &[]);
}

pub(in crate::backend::unix::sys) fn open_master() -> io::Result<PtyMaster> {
    retry(|| pty::posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC))
}

pub(in crate::backend::unix::sys) fn slave_path(master: &PtyMaster) -> io::Result<PathBuf> {
    Ok(pty::ptsname_r(master)?.into())
}
