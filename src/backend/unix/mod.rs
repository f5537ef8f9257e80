//! Terminals on Linux, Android, macOS and FreeBSD.

mod advice;
mod device;
mod driver;
#[cfg(feature = "discovery")]
pub(crate) mod listing;
mod marks;
mod port;
mod pty;
pub(crate) mod sys;
mod termios;
mod tty;
mod watched_pty;

use std::io;
use std::path::Path;

pub(crate) use self::device::Device;
pub use self::pty::Pty;
pub use self::termios::Termios;
pub use self::tty::Tty;
pub use self::watched_pty::{PtyChange, WatchedPty};
use super::{Opened, Options};

pub(super) async fn open(path: &Path, options: Options) -> io::Result<Opened> {
    let lazily = options.seldom_awaited;
    Device::open(path, options, |device| device.join_runtime(lazily)).await
}

/// See [`super::block_for_input`].
#[cfg(feature = "blocking")]
pub(super) fn block_for_input(backend: &Opened, limit: Option<std::time::Duration>) -> bool {
    Device::of(backend)
        .is_some_and(|device| device.step_out() && sys::block_for_input(device.fd(), limit))
}

/// See [`super::has_room`].
pub(super) fn has_room(backend: &Opened) -> bool {
    Device::of(backend).is_none_or(|device| sys::has_room(device.fd()))
}

/// See [`super::leave_reactor`].
#[cfg(feature = "blocking")]
pub(super) fn leave_reactor(backend: &Opened) -> io::Result<()> {
    Device::of(backend).map_or(Ok(()), |device| device.join_runtime(true))
}
