//! A descriptor that a terminal shares with its registration in the reactor.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;

/// Closes the descriptor when it and the registration have both been dropped.
///
/// It is an `Arc<OwnedFd>` with a copy of the number, which saves a cache miss on each read and
/// write when there are many ports.
#[derive(Debug)]
pub(crate) struct SharedFd {
    number: RawFd,
    pub(super) owner: Arc<OwnedFd>,
}

impl SharedFd {
    pub(crate) fn new(fd: OwnedFd) -> Self {
        Self { number: fd.as_raw_fd(), owner: Arc::new(fd) }
    }

    /// Returns the descriptor, or a duplicate of it if it is still registered.
    pub(crate) fn into_owned(self) -> io::Result<OwnedFd> {
        Arc::try_unwrap(self.owner).or_else(|fd| fd.try_clone())
    }
}

impl AsFd for SharedFd {
    #[inline]
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: `owner` keeps this descriptor open for as long as `self` is borrowed.
        unsafe { BorrowedFd::borrow_raw(self.number) }
    }
}

impl AsRawFd for SharedFd {
    fn as_raw_fd(&self) -> RawFd {
        self.number
    }
}
