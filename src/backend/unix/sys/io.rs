//! Moving bytes, and joining tokio's reactor.

use std::fs::File;
use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::slice;
use std::sync::{Arc, OnceLock};

use bytes::BufMut;
use nix::errno::Errno;
use nix::libc;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::errno::retry;
use super::shared_fd::SharedFd;

/// IOV_MAX on every supported platform. More buffers than this are refused, not cut short.
const MAX_BUFFERS: usize = 1024;

/// macOS refuses a count above INT_MAX.
const MAX_COUNT: usize = i32::MAX as usize;

/// Reads once into the next chunk of `buf`, which need not be initialised.
///
/// `inspect` is shown the bytes read and the room that there was for them.
pub(crate) fn read(
    fd: BorrowedFd<'_>,
    buf: &mut dyn BufMut,
    inspect: impl FnOnce(&[u8], usize),
) -> io::Result<usize> {
    let chunk = buf.chunk_mut();
    let (start, room) = (chunk.as_mut_ptr(), chunk.len().min(MAX_COUNT));
    // SAFETY: `start` points to `room` writable bytes.
    let call = || Errno::result(unsafe { libc::read(fd.as_raw_fd(), start.cast(), room) });
    let count = retry(call)?.unsigned_abs();
    // SAFETY: the kernel has initialised `count` bytes, and `count` is at most `room`.
    inspect(unsafe { slice::from_raw_parts(start, count) }, room);
    // SAFETY: the same bytes, which are at the start of the chunk.
    unsafe { buf.advance_mut(count) };
    Ok(count)
}

pub(crate) fn write(fd: BorrowedFd<'_>, buf: &[u8]) -> io::Result<usize> {
    retry(|| nix::unistd::write(fd, &buf[..buf.len().min(MAX_COUNT)]))
}

pub(crate) fn write_vectored(fd: BorrowedFd<'_>, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
    retry(|| nix::sys::uio::writev(fd, &bufs[..bufs.len().min(MAX_BUFFERS)]))
}

/// Registers a descriptor with the current runtime. `AsFd + 'static` means that `owner` keeps it open.
pub(crate) fn register<T>(owner: T, interest: Interest) -> io::Result<AsyncFd<T>>
where
    T: AsFd + AsRawFd + 'static,
{
    tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
    // Newer versions of tokio prefer an `unsafe` function with that condition, which 1.47 lacks.
    #[allow(deprecated)]
    AsyncFd::with_interest(owner, interest)
}

/// A terminal's registration, which can be given up while the terminal stays open.
pub(crate) type Registered = AsyncFd<Arc<OwnedFd>>;

pub(crate) fn register_terminal(fd: &SharedFd) -> io::Result<Registered> {
    register(fd.owner.clone(), Interest::READABLE | Interest::WRITABLE)
}

/// Whether poll(2) says that a read would give something now.
pub(crate) fn has_input(fd: BorrowedFd<'_>) -> bool {
    let mut fds = [PollFd::new(fd, PollFlags::POLLIN)];
    retry(|| poll(&mut fds, PollTimeout::ZERO)).is_ok()
        && fds[0].revents().is_some_and(|events| events.contains(PollFlags::POLLIN))
}

/// Whether output that is still queued when the process ends is lost.
pub(crate) fn close_discards_output() -> bool {
    super::rules::close_discards_output(super::rules::OS)
}

/// Whether poll(2) tells of all input, and of every hang-up.
pub(crate) fn poll_is_reliable() -> bool {
    super::rules::poll_is_reliable(super::rules::OS)
}

/// Blocks until there is input or a hang-up, `limit` has passed, or a signal has come. Returns
/// `false` if it cannot.
#[cfg(feature = "blocking")]
pub(crate) fn block_for_input(fd: BorrowedFd<'_>, limit: Option<std::time::Duration>) -> bool {
    let millis = limit.map(|limit| limit.as_nanos().div_ceil(1_000_000));
    let limit =
        millis.map_or(PollTimeout::NONE, |millis| millis.try_into().unwrap_or(PollTimeout::MAX));
    poll_is_reliable()
        && matches!(
            poll(&mut [PollFd::new(fd, PollFlags::POLLIN)], limit),
            Ok(_) | Err(Errno::EINTR)
        )
}

/// Whether a write would not fail with EAGAIN. It is `true` where poll(2) cannot tell.
pub(crate) fn has_room(fd: BorrowedFd<'_>) -> bool {
    poll(&mut [PollFd::new(fd, PollFlags::POLLOUT)], PollTimeout::ZERO) != Ok(0)
}

/// A descriptor that is not a terminal's.
pub(crate) fn no_terminal() -> BorrowedFd<'static> {
    static NULL: OnceLock<File> = OnceLock::new();
    let open = || File::open("/dev/null").ok().map(|file| NULL.get_or_init(|| file));
    match NULL.get().or_else(open) {
        Some(file) => file.as_fd(),
        // SAFETY: no system gives out so high a number, so every call on it fails with EBADF.
        None => unsafe { BorrowedFd::borrow_raw(RawFd::MAX) },
    }
}

/// What tells one device from another, by whatever path it was opened.
// The type of the number differs between platforms.
#[allow(clippy::unnecessary_cast)]
pub(crate) fn device_number(fd: BorrowedFd<'_>) -> Option<u64> {
    Some(nix::sys::stat::fstat(fd).ok()?.st_rdev as u64)
}
