//! What kind of terminal this is, and whether it is still there.

use std::future::poll_fn;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::PathBuf;
use std::pin::pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::pty::{self, PtyMaster};
use tokio::io::unix::AsyncFd;
use tokio::time::{Interval, MissedTickBehavior};

use crate::backend::unix::sys::errno::retry;
use crate::backend::unix::sys::ioctl::requests;
use crate::backend::unix::sys::{Kind, rules};

requests! {
    TIOCOUTQ: nix::libc::c_int = nix::libc::TIOCOUTQ;
}
#[cfg(target_os = "macos")]
requests! {
    TIOCPTYGNAME: [u8; 128] = nix::request_code_read!(b't', 83, 128);
}
#[cfg(target_os = "freebsd")]
requests! {
    TIOCGPTN: u32 = nix::request_code_read!(b't', 15, 4);
}

/// Fails on anything but a master. Unlike `ptsname`, this shares no buffer with other threads.
#[cfg(target_os = "macos")]
pub(in crate::backend::unix::sys) fn slave_path(master: &impl AsFd) -> io::Result<PathBuf> {
    let name = TIOCPTYGNAME.call(master.as_fd(), [0; 128])?;
    let name = std::ffi::CStr::from_bytes_until_nul(&name).map_err(io::Error::other)?;
    Ok(name.to_string_lossy().into_owned().into())
}

/// Fails on anything but a master. Unlike `ptsname`, this shares no buffer with other threads.
#[cfg(target_os = "freebsd")]
pub(in crate::backend::unix::sys) fn slave_path(master: &impl AsFd) -> io::Result<PathBuf> {
    Ok(format!("/dev/pts/{}", TIOCGPTN.get(master.as_fd())?).into())
}

pub(in crate::backend::unix::sys) fn open_master() -> io::Result<PtyMaster> {
    // macOS does not promise to honour O_CLOEXEC here.
    let master = retry(|| pty::posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY))?;
    retry(|| fcntl(&master, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)))?;
    Ok(master)
}

pub(crate) fn kind(fd: BorrowedFd<'_>) -> Kind {
    if slave_path(&fd).is_ok() {
        Kind::PtyMaster
    } else if nix::unistd::ttyname(fd)
        .is_ok_and(|name| rules::bsd_pty_name(&name.to_string_lossy()))
    {
        Kind::PtySlave
    } else {
        Kind::Other
    }
}

pub(crate) fn hung_up(fd: BorrowedFd<'_>) -> bool {
    // macOS answers POLLNVAL for many sound devices, so that proves nothing. A terminal that has
    // been removed or revoked fails every ioctl.
    let mut fds = [PollFd::new(fd, PollFlags::POLLIN)];
    let polled = retry(|| poll(&mut fds, PollTimeout::ZERO)).ok().and(fds[0].revents());
    polled.is_some_and(|events| events.contains(PollFlags::POLLHUP)) || TIOCOUTQ.get(fd).is_err()
}

/// Waits for a hang-up, and leaves read and write readiness alone.
///
/// kqueue reports one only along with readability, which tokio cannot wait for apart from data.
/// So this looks four times a second.
pub(crate) async fn closed<T: AsRawFd>(io: &AsyncFd<T>) -> io::Result<()> {
    loop {
        let mut readable = pin!(io.readable());
        let seen = match poll_fn(|cx| Poll::Ready(readable.as_mut().poll(cx))).await {
            Poll::Ready(guard) => guard?.ready().is_read_closed(),
            Poll::Pending => false,
        };
        if seen || hung_up(io.as_fd()) {
            return Ok(());
        }
        tokio::time::sleep(PERIOD).await;
    }
}

const PERIOD: Duration = Duration::from_millis(250);

/// Finds a hang-up that would not wake a reader. Only the last task to poll is woken.
#[derive(Default)]
pub(crate) struct HangUpWatch(Mutex<Option<Interval>>);

impl HangUpWatch {
    pub(crate) fn poll(&self, cx: &mut Context<'_>, fd: BorrowedFd<'_>) -> Poll<()> {
        if rules::tells_readers_of_hang_up(rules::OS) {
            return Poll::Pending;
        }
        let mut ticks = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let ticks = ticks.get_or_insert_with(|| tokio::time::interval(PERIOD));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while ticks.poll_tick(cx).is_ready() {
            if hung_up(fd) {
                return Poll::Ready(());
            }
        }
        Poll::Pending
    }
}
