//! A timerfd in the reactor. tokio's own timer ticks in milliseconds, too coarse for a frame gap.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::ptr;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use nix::errno::Errno;
use nix::libc;
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, TimerFd, TimerFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Holds a descriptor from the first time that it has to wait.
#[derive(Debug, Default)]
pub(crate) struct Timer {
    fd: Option<AsyncFd<OwnedFd>>,
    armed_for: Option<Instant>,
}

impl crate::backend::Timer for Timer {
    fn poll_until(&mut self, cx: &mut Context<'_>, deadline: Instant) -> Poll<io::Result<()>> {
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Poll::Ready(Ok(()));
            }
            let fd = match &mut self.fd {
                Some(fd) => fd,
                empty => {
                    let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
                    let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
                    empty.insert(crate::backend::unix::sys::io::register(
                        timer.into(),
                        Interest::READABLE,
                    )?)
                }
            };
            // Arming also forgets the last expiry, so the descriptor never needs a read.
            if self.armed_for != Some(deadline) {
                arm(fd.as_fd(), TimeSpec::from_duration(left))?;
                self.armed_for = Some(deadline);
            }
            ready!(fd.poll_read_ready(cx))?.clear_ready();
        }
    }
}

fn arm(fd: BorrowedFd<'_>, after: TimeSpec) -> io::Result<()> {
    let setting =
        libc::itimerspec { it_interval: *TimeSpec::new(0, 0).as_ref(), it_value: *after.as_ref() };
    let fd = fd.as_raw_fd();
    // SAFETY: the new setting is read during the call, and the old one may be null.
    Errno::result(unsafe { libc::timerfd_settime(fd, 0, &setting, ptr::null_mut()) })?;
    Ok(())
}
