//! Terminals on Linux, Android, macOS and FreeBSD.

pub(crate) mod device;
#[cfg(feature = "discovery")]
pub(crate) mod listing;
mod marks;
mod pty;
pub(crate) mod sys;
mod termios;
mod tty;

pub use self::marks::Event;
pub use self::pty::Pty;
pub use self::termios::Termios;
pub use self::tty::Tty;
