//! macOS and FreeBSD.

mod device;
#[cfg(feature = "discovery")]
mod folder;
#[cfg(all(target_os = "macos", feature = "discovery"))]
mod iokit;
mod pty_watch;
mod termios;

use std::io;
use std::os::fd::BorrowedFd;

pub(crate) use self::device::{HangUpWatch, closed, hung_up, hung_up as slave_hung_up, kind};
pub(super) use self::device::{open_master, slave_path};
#[cfg(feature = "discovery")]
pub(crate) use self::folder::{FolderWatch, SYSFS};
#[cfg(all(target_os = "macos", feature = "discovery"))]
pub(crate) use self::iokit::serial_clients;
pub(crate) use self::pty_watch::PtyWatch;
pub(crate) use self::termios::{set_termios, termios};
use super::Flags;
pub(super) use super::rules::OS;
use super::rules::Os;
pub(crate) use crate::backend::TokioTimer as Timer;
use crate::{Counters, Error, Rs485};

/// There is no stick parity.
pub(super) const CMSPAR: Flags = 0;

/// Nothing is needed to have IGNBRK and IGNPAR honoured.
pub(super) const INSPECT_INPUT: Flags = 0;

/// CDTR_IFLOW, CDSR_OFLOW and CCAR_OFLOW: kinds of flow control that `Settings` does not offer.
pub(super) const OTHER_FLOW_FLAGS: Flags = 0x0004_0000 | 0x0008_0000 | 0x0010_0000;

/// TIOCEXCL cannot be read here, so root is held back by `flock` alone.
pub(super) fn is_exclusive(_: BorrowedFd<'_>) -> bool {
    false
}

/// Others' locks cannot be seen before an open. Only the first open raises the lines.
pub(super) fn is_locked(_: &std::fs::Metadata, _: bool) -> bool {
    false
}

/// Every serial port on macOS has the same front end. FreeBSD's drivers are trusted.
pub(crate) fn identify(_: BorrowedFd<'_>) -> Option<super::Identity> {
    (OS == Os::Darwin).then(|| super::Identity {
        driver: Some("IOSerialBSDClient".to_owned()),
        family: String::new(),
        serial_core: false,
        usb: false,
        kernel: (0, 0),
    })
}

/// Every terminal here has one.
pub(crate) fn has_line_discipline(_: BorrowedFd<'_>) -> bool {
    true
}

/// Only Linux's line disciplines are looked at.
pub(super) fn line_discipline(_: BorrowedFd<'_>) -> Option<i32> {
    None
}

/// No driver here connects after the open has returned.
pub(crate) fn link_is_up(_: BorrowedFd<'_>) -> Option<bool> {
    None
}

/// These kernels wake writers themselves when output is discarded.
pub(super) fn wake_writers(_: BorrowedFd<'_>) {}

/// No driver counts changes here.
pub(super) fn modem_edges(_: BorrowedFd<'_>) -> [u32; 4] {
    [0; 4]
}

/// These drivers refuse a speed that they cannot come close to.
pub(crate) fn real_speed(_: BorrowedFd<'_>, _: u32) -> Option<u32> {
    None
}

fn only_on_linux<T>() -> io::Result<T> {
    Err(Error::unsupported("only Linux's drivers have this").into())
}

pub(crate) fn transmitter_empty(_: BorrowedFd<'_>) -> io::Result<bool> {
    only_on_linux()
}

pub(crate) fn counters(_: BorrowedFd<'_>) -> io::Result<Counters> {
    only_on_linux()
}

pub(crate) fn low_latency(_: BorrowedFd<'_>) -> io::Result<bool> {
    only_on_linux()
}

pub(crate) fn set_low_latency(_: BorrowedFd<'_>, _: bool) -> io::Result<()> {
    only_on_linux()
}

pub(crate) fn rs485(_: BorrowedFd<'_>) -> io::Result<Rs485> {
    only_on_linux()
}

pub(crate) fn set_rs485(_: BorrowedFd<'_>, _: &Rs485) -> io::Result<()> {
    only_on_linux()
}
