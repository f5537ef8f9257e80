//! Gathering the facts that decide whether this process may open a device.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{env, fs};

use crate::backend::names::System;
use crate::backend::unix::sys::nodes;

/// The id that Linux shows for an owner or a group that has no id in our user namespace.
const OVERFLOW_ID: u32 = 65_534;

/// What is known about an open that was denied.
#[derive(Clone, Debug)]
pub(super) struct Access {
    pub(super) system: System,
    /// The error was EPERM, which comes from a policy. A file's permissions give EACCES.
    pub(super) by_policy: bool,
    /// `None` if not even a stat of the path is allowed.
    pub(super) node: Option<Node>,
    pub(super) is_root: bool,
    pub(super) in_container: bool,
    pub(super) in_snap: bool,
    /// The systemd service that this process is part of.
    pub(super) service: Option<String>,
}

/// The device's node, as it concerns this process.
#[derive(Clone, Debug, Default)]
pub(super) struct Node {
    /// Its file name, once links have been followed.
    pub(super) name: String,
    pub(super) is_pty: bool,
    pub(super) mode: u32,
    pub(super) is_ours: bool,
    pub(super) gid: u32,
    pub(super) group: Option<String>,
    /// This process has the group.
    pub(super) has_group: bool,
    /// Its user is a member of the group, and so will have it at the next login.
    pub(super) is_member: bool,
    /// The group belongs to the host, and has no id in this user namespace.
    pub(super) is_unmapped: bool,
    pub(super) on_nodev_mount: bool,
}

impl Access {
    pub(super) fn look_up(path: &Path, errno: Option<i32>) -> Self {
        let has_variable = |name| env::var_os(name).is_some();
        Self {
            system: System::THIS,
            by_policy: errno == Some(nodes::EPERM),
            node: Node::look_up(path),
            is_root: nodes::user_id() == 0,
            in_container: ["/.dockerenv", "/run/.containerenv"]
                .iter()
                .any(|f| Path::new(f).exists())
                || ["container", "KUBERNETES_SERVICE_HOST"].into_iter().any(has_variable),
            in_snap: has_variable("SNAP_NAME"),
            service: fs::read_to_string("/proc/self/cgroup").ok().and_then(|text| service(&text)),
        }
    }
}

impl Node {
    fn look_up(path: &Path) -> Option<Self> {
        let path = path.canonicalize().ok()?;
        let node = fs::metadata(&path).ok()?;
        let (name, gid) = (path.file_name()?.to_string_lossy().into_owned(), node.gid());
        let (group, is_member) = nodes::group(gid).unzip();
        // Outside a user namespace the map has one line, which covers every id.
        let in_namespace = || {
            fs::read_to_string("/proc/self/gid_map").is_ok_and(|map| !map.contains("4294967295"))
        };
        Some(Self {
            is_pty: path.starts_with("/dev/pts") || name.starts_with("ttys"),
            name,
            mode: node.mode() & 0o777,
            is_ours: node.uid() == nodes::user_id(),
            gid,
            group,
            has_group: nodes::has_group(gid),
            is_member: is_member == Some(true),
            is_unmapped: gid == OVERFLOW_ID && in_namespace(),
            on_nodev_mount: nodes::is_on_nodev_mount(&path),
        })
    }
}

/// Finds a system service in `/proc/self/cgroup`, as in `0::/system.slice/gpsd.service`.
fn service(cgroups: &str) -> Option<String> {
    let mut paths = cgroups.lines().filter_map(|line| Some(line.split_once(":/system.slice/")?.1));
    let unit = paths.find_map(|path| path.split('/').find(|unit| unit.ends_with(".service")))?;
    Some(unit.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_system_service_is_found_and_a_login_session_is_not() {
        for (cgroups, unit) in [
            ("0::/system.slice/gpsd.service\n", Some("gpsd.service")),
            (
                "2:cpu:/\n1:devices:/system.slice/system-a.slice/a@1.service/sub\n",
                Some("a@1.service"),
            ),
            ("0::/user.slice/user-1000.slice/user@1000.service/app.slice/terminal.service\n", None),
            ("0::/system.slice/docker-0123.scope\n", None),
        ] {
            assert_eq!(service(cgroups).as_deref(), unit);
        }
    }
}
