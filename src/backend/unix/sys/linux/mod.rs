//! Linux and Android.

mod device;
#[cfg(feature = "discovery")]
mod folder;
mod proc;
mod pty_watch;
mod rfcomm;
mod serial;
mod termios;
mod timer;

pub(crate) use self::device::{
    HangUpWatch, closed, has_line_discipline, hung_up, kind, slave_hung_up,
};
pub(super) use self::device::{
    is_exclusive, line_discipline, open_master, slave_path, wake_writers,
};
#[cfg(feature = "discovery")]
pub(crate) use self::folder::{FolderWatch, SYSFS};
pub(crate) use self::proc::identify;
pub(super) use self::proc::is_locked;
pub(crate) use self::pty_watch::PtyWatch;
pub(crate) use self::rfcomm::link_is_up;
pub(super) use self::serial::modem_edges;
pub(crate) use self::serial::{
    counters, low_latency, real_speed, rs485, set_low_latency, set_rs485, transmitter_empty,
};
pub(crate) use self::termios::{set_termios, termios};
pub(crate) use self::timer::Timer;
use super::Flags;
pub(super) use super::rules::OS;

pub(super) const CMSPAR: Flags = nix::libc::CMSPAR;

/// An input flag that makes the line discipline look at each byte, and does nothing else.
///
/// In raw mode it leaves IGNBRK and IGNPAR to the driver, and the USB drivers leave them to it.
/// IUCLC takes it out of raw mode, and maps no case while IEXTEN is off.
pub(super) const INSPECT_INPUT: Flags = nix::libc::IUCLC;

/// Control flags for kinds of flow control that `Settings` does not offer.
pub(super) const OTHER_FLOW_FLAGS: Flags = 0;
