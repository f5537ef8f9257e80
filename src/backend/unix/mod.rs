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

use self::device::Device;
#[cfg(feature = "blocking")]
pub(super) use self::device::{block_for_input, leave_reactor};
pub(super) use self::device::{has_room, open};
pub use self::pty::Pty;
pub use self::termios::Termios;
pub use self::tty::Tty;
pub use self::watched_pty::{PtyChange, WatchedPty};
