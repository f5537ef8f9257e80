//! What sysfs and procfs tell of a terminal. A container may have neither.

use std::fs::{self, Metadata};
use std::os::fd::BorrowedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::libc::{major, minor};
use nix::sys::utsname::uname;
use nix::unistd::ttyname;

use crate::backend::unix::sys::rules::{self, Major};
use crate::backend::unix::sys::{Identity, device_number};

// These types differ between platforms.
#[allow(clippy::unnecessary_cast)]
fn split(number: u64) -> (u32, u32) {
    (major(number as _) as u32, minor(number as _) as u32)
}

/// The major and minor numbers of the node that `fd` was opened by.
pub(super) fn device_numbers(fd: BorrowedFd<'_>) -> Option<(u32, u32)> {
    device_number(fd).map(split)
}

pub(crate) fn identify(fd: BorrowedFd<'_>) -> Option<Identity> {
    let (major, minor) = device_numbers(fd)?;
    let node = format!("/sys/dev/char/{major}:{minor}");
    let node = Path::new(&node);
    let last_part = |path: PathBuf| Some(path.file_name()?.to_str()?.to_owned());
    let target = |link: &Path| last_part(fs::read_link(link).ok()?);
    // Without sysfs the major number may tell, and failing that the node's own name.
    let name = target(node)
        .or_else(|| rules::linux_family(major).map(str::to_owned))
        .or_else(|| last_part(ttyname(fd).ok()?))?;
    let bus = target(&node.join("device/subsystem"));
    Some(Identity {
        family: rules::family(&name).to_owned(),
        driver: target(&node.join("device/driver")),
        serial_core: node.join("uartclk").exists(),
        usb: matches!(bus.as_deref(), Some("usb" | "usb-serial"))
            || rules::linux_major(major) == Major::UsbSerial,
        kernel: rules::kernel_version(uname().ok()?.release().to_str()?)?,
    })
}

/// Whether someone's flock on `node` stands in the way of ours. A pty has no lines to protect, and
/// is spared the look, which can take some milliseconds.
pub(in crate::backend::unix::sys) fn is_locked(node: &Metadata, exclusive: bool) -> bool {
    let (major, minor) = split(node.dev());
    let file = format!("{major:02x}:{minor:02x}:{}", node.ino());
    rules::linux_major(split(node.rdev()).0) != Major::Pty
        && fs::read_to_string("/proc/locks")
            .is_ok_and(|locks| rules::lists_flock(&locks, &file, exclusive))
}
