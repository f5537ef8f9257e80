//! Device nodes, who has locked them, and who may open them.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

pub(crate) use nix::libc::EPERM;
use nix::libc::{self, gid_t};
use nix::unistd::{Group, User, getegid, geteuid};

/// Joins a major and a minor number as `st_rdev` does.
// The types of all three differ between platforms.
#[allow(clippy::unnecessary_cast)]
#[cfg(feature = "discovery")]
pub(crate) fn make_device_number(major: u32, minor: u32) -> u64 {
    libc::makedev(major as _, minor as _) as u64
}

/// Returns the major and the minor number.
#[allow(clippy::unnecessary_cast)]
pub(crate) fn split_device_number(number: u64) -> (u32, u32) {
    (libc::major(number as _) as u32, libc::minor(number as _) as u32)
}

/// An flock that someone holds.
#[derive(Debug, PartialEq)]
pub(crate) struct Flock {
    /// The process that took it, if that has an id that we can see.
    pub(crate) pid: Option<u32>,
    #[cfg_attr(not(any(target_os = "linux", target_os = "android")), allow(dead_code))]
    pub(crate) exclusive: bool,
}

/// Returns the flocks on `node` that Linux's `/proc/locks` lists. It can take some milliseconds.
pub(crate) fn flocks(node: &Metadata) -> Vec<Flock> {
    let (major, minor) = split_device_number(node.dev());
    let file = format!("{major:02x}:{minor:02x}:{}", node.ino());
    flocks_in(&fs::read_to_string("/proc/locks").unwrap_or_default(), &file)
}

/// A line is like `1: FLOCK ADVISORY WRITE 4711 00:05:123 0 EOF`. One that waits has `->` in it.
fn flocks_in(locks: &str, file: &str) -> Vec<Flock> {
    let held = locks.lines().filter_map(|line| match Vec::from_iter(line.split_whitespace())[..] {
        [_, "FLOCK", _, mode, pid, locked, ..] if locked == file => {
            Some(Flock { pid: pid.parse().ok(), exclusive: mode == "WRITE" })
        }
        _ => None,
    });
    held.collect()
}

/// The user whose permissions count.
pub(crate) fn user_id() -> u32 {
    geteuid().as_raw()
}

/// Whether this process has the group `gid`.
pub(crate) fn has_group(gid: gid_t) -> bool {
    // SAFETY: With a size of 0 the call only counts. nix has no `getgroups` on macOS.
    let count = unsafe { libc::getgroups(0, std::ptr::null_mut()) }.max(0);
    let mut groups = vec![0; count as usize];
    // SAFETY: `groups` has room for `count` ids.
    let count = unsafe { libc::getgroups(count, groups.as_mut_ptr()) }.max(0);
    getegid().as_raw() == gid || groups.iter().take(count as usize).any(|&group| group == gid)
}

/// Returns the group's name, and whether it lists this process's user as a member. May block.
pub(crate) fn group(gid: gid_t) -> Option<(String, bool)> {
    let group = Group::from_gid(gid.into()).ok()??;
    let user = User::from_uid(geteuid()).ok().flatten();
    Some((group.name, user.is_some_and(|user| group.mem.contains(&user.name))))
}

/// Whether `path` is on a file system whose device nodes cannot be opened. Only Linux is asked.
#[allow(unused_variables)]
pub(crate) fn is_on_nodev_mount(path: &Path) -> bool {
    #[cfg(target_os = "linux")]
    return nix::sys::statvfs::statvfs(path)
        .is_ok_and(|mount| mount.flags().contains(nix::sys::statvfs::FsFlags::ST_NODEV));
    #[cfg(not(target_os = "linux"))]
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_held_flock_on_the_same_file_counts() {
        let locks = "1: FLOCK  ADVISORY  WRITE 71 00:05:87 0 EOF\n\
                     1: -> FLOCK  ADVISORY  WRITE 72 00:05:90 0 EOF\n\
                     2: FLOCK  ADVISORY  READ 73 00:05:88 0 EOF\n\
                     3: POSIX  ADVISORY  WRITE 74 00:05:89 0 EOF\n";
        let on = |inode| flocks_in(locks, &format!("00:05:{inode}"));
        assert_eq!(on(87), [Flock { pid: Some(71), exclusive: true }]);
        assert_eq!(on(88), [Flock { pid: Some(73), exclusive: false }]);
        assert_eq!([89, 90, 8].map(on), [[], [], []]);
    }
}
