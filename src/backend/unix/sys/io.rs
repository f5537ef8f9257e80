//! Moving bytes, and joining tokio's reactor.

use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::slice;

use bytes::BufMut;
use nix::errno::Errno;
use nix::libc;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::errno::retry;

/// IOV_MAX on every supported platform. More buffers than this are refused, not cut short.
const MAX_BUFFERS: usize = 1024;

/// macOS refuses a count above INT_MAX.
const MAX_COUNT: usize = i32::MAX as usize;

/// Reads once into the next chunk of `buf`, which need not be initialised.
///
/// `inspect` is shown the bytes read and the room that there was for them.
pub(crate) fn read(
    fd: BorrowedFd<'_>,
    buf: &mut impl BufMut,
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

pub(crate) fn read_vectored(fd: BorrowedFd<'_>, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
    let count = bufs.len().min(MAX_BUFFERS);
    retry(|| nix::sys::uio::readv(fd, &mut bufs[..count]))
}

pub(crate) fn write(fd: BorrowedFd<'_>, buf: &[u8]) -> io::Result<usize> {
    retry(|| nix::unistd::write(fd, &buf[..buf.len().min(MAX_COUNT)]))
}

pub(crate) fn write_vectored(fd: BorrowedFd<'_>, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
    retry(|| nix::sys::uio::writev(fd, &bufs[..bufs.len().min(MAX_BUFFERS)]))
}

/// `owner` must own its descriptor and never exchange it, as `OwnedFd` and `Tty` do.
pub(crate) fn register<T: AsRawFd + 'static>(
    owner: T,
    interest: Interest,
) -> io::Result<AsyncFd<T>> {
    tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
    // SAFETY: the `AsyncFd` takes the owner, so the descriptor stays open for as long as it lives.
    Ok(unsafe { AsyncFd::register_with_interest(owner, interest) }?)
}
