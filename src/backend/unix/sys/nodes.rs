//! Device nodes, and who may open them.

/// Joins a major and a minor number as `st_rdev` does.
// The types of all three differ between platforms.
#[allow(clippy::unnecessary_cast)]
#[cfg(feature = "discovery")]
pub(crate) fn make_device_number(major: u32, minor: u32) -> u64 {
    nix::libc::makedev(major as _, minor as _) as u64
}
