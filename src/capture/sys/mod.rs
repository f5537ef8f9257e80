//! Opening a file for writing so that only its owner can read it.
//!
//! `open_private(path, new)` creates the file if `new`, and fails if there is one. Otherwise it
//! follows a link, and empties a file that is there.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub(super) use self::unix::open_private;
#[cfg(windows)]
pub(super) use self::windows::open_private;

#[cfg(not(any(unix, windows)))]
pub(super) fn open_private(_: &std::path::Path, _: bool) -> std::io::Result<std::fs::File> {
    Err(crate::Error::unsupported("this system has no private files").into())
}
