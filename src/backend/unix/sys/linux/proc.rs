//! What sysfs and procfs tell of a terminal. A container may have neither.

use std::fs::{self, Metadata};
use std::os::fd::BorrowedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::sys::utsname::uname;
use nix::unistd::ttyname;

use crate::backend::unix::sys::nodes::{flocks, split_device_number};
use crate::backend::unix::sys::rules::{self, Major};
use crate::backend::unix::sys::{Identity, device_number};

/// The major and minor numbers of the node that `fd` was opened by.
pub(super) fn device_numbers(fd: BorrowedFd<'_>) -> Option<(u32, u32)> {
    device_number(fd).map(split_device_number)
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
    rules::linux_major(split_device_number(node.rdev()).0) != Major::Pty
        && flocks(node).iter().any(|held| exclusive || held.exclusive)
}
