//! What to tell someone who was denied a device. Nothing here does I/O.

use super::access::{Access, Node};
use crate::Reason;
use crate::backend::names::System;

/// Returns the cause of the denial and its cure.
pub(super) fn advise(access: &Access) -> (Reason, String) {
    let denied = |advice| (Reason::AccessDenied, advice);
    if access.by_policy {
        return denied(policy(access));
    }
    let Some(node) = &access.node else {
        return denied("a folder on the way to it is closed to this user".to_owned());
    };
    let group = node.group.clone().unwrap_or_else(|| node.gid.to_string());
    match obstacle(access, node, &group) {
        Some(advice) => denied(advice),
        None => {
            let advice =
                format!("it belongs to group {group}{}", how_to_join(access, node, &group));
            (Reason::NotInGroup { group }, advice)
        }
    }
}

/// Explains EPERM, which on Linux comes from the device cgroup, and holds for root too.
fn policy(access: &Access) -> String {
    const CONTAINER: &str =
        "give it to the container with `--device`, since a mount of /dev is not enough";
    const UNIT: &str = "add `DeviceAllow=char-ttyUSB rw` or the like, and no PrivateDevices=, to";
    if access.system != System::Linux {
        "the system's security policy or this program's sandbox forbids it".to_owned()
    } else if access.in_snap {
        "the snap's device policy forbids it; connect its serial-port or raw-usb interface"
            .to_owned()
    } else if access.in_container {
        format!("the container's device policy forbids it, even to root; {CONTAINER}")
    } else if let Some(service) = &access.service {
        format!("systemd's device policy forbids it, even to root; {UNIT} {service}")
    } else {
        format!(
            "a device policy forbids it, even to root; in a container, {CONTAINER}; \
             under systemd, {UNIT} the unit"
        )
    }
}

/// Names whatever would still be in the way after joining the node's group, or makes that unwise.
fn obstacle(access: &Access, node: &Node, group: &str) -> Option<String> {
    let Node { name, mode, .. } = node;
    let may_use = |shift: u32| (mode >> shift) & 0o6 == 0o6;
    let (owner_may, group_may, others_may) = (may_use(6), may_use(3), may_use(0));
    // Only the first class that the process falls in counts.
    let allowed = match (node.is_ours, node.has_group && !node.is_unmapped) {
        (true, _) => owner_may,
        (false, true) => group_may,
        (false, false) => others_may,
    };
    let change_it = match access.system {
        _ if node.is_pty => "have the program that made the pty give it a group and mode 660",
        _ if access.in_container => {
            "give it a group such as dialout and mode 660, in the container or on the host"
        }
        System::Linux => r#"a udev rule with `GROUP="dialout", MODE="0660"` opens it to a group"#,
        _ => "give it a group of serial users and mode 660",
    };
    Some(if node.on_nodev_mount {
        "it is on a file system that is mounted with nodev, where no device can be opened"
            .to_owned()
    } else if allowed {
        format!(
            "its mode, {mode:03o}, allows it, so an ACL or a security module such as AppArmor or \
             SELinux forbids it; see the system's log"
        )
    } else if node.is_ours {
        format!(
            "this user owns it, but its mode, {mode:03o}, denies the owner; run `chmod u+rw` on it"
        )
    } else if node.is_unmapped {
        "its group is the host's, and is not mapped into this container; on the host, join that \
         group and give Podman `--group-add keep-groups`, or map the group's id"
            .to_owned()
    } else if access.is_root {
        format!(
            "its mode, {mode:03o}, holds for root too, because this process lacks CAP_DAC_OVERRIDE \
             over it; run it with the group {group}"
        )
    } else if access.system == System::Android {
        format!("it belongs to group {group}, which the system must grant")
    } else if group == "tty" && node.is_pty {
        "it is another user's pty, such as a login console's or one made under sudo; run both ends \
         as one user, or give it a group and mode 660"
            .to_owned()
    } else if group == "tty" && !group_may {
        let getty = match access.system {
            System::Linux => format!(
                "run `sudo systemctl mask --now serial-getty@{name}`, take its console= off the \
                 kernel's command line, and reboot"
            ),
            _ => "turn it off in /etc/ttys".to_owned(),
        };
        format!("it is a login console, which a getty or a logged-in user has taken; {getty}")
    } else if !group_may {
        format!("its mode, {mode:03o}, lets only its owner use it; {change_it}")
    } else if node.gid == 0 || ["tty", "nogroup", "nobody"].contains(&group) {
        format!("it belongs to group {group}, which is not one for users to join; {change_it}")
    } else if node.group.is_none() && !access.in_container {
        format!("it belongs to group {group}, which this system does not know; {change_it}")
    } else {
        return None;
    })
}

/// Goes on from "it belongs to group dialout".
fn how_to_join(access: &Access, node: &Node, group: &str) -> String {
    let command = match access.system {
        System::MacOs => format!("sudo dseditgroup -o edit -a $USER -t user {group}"),
        System::FreeBsd => format!("pw groupmod {group} -m $USER"),
        _ => format!("sudo usermod -aG {group} $USER"),
    };
    let join = match node.is_member {
        true => ", which this user joined after this session began; log in again".to_owned(),
        false => format!("; join with `{command}` and log in again"),
    };
    let start_container = format!("start the container with `--group-add {}`", node.gid);
    match &access.service {
        _ if node.group.is_none() => format!("; {start_container}"),
        _ if access.in_container => format!("{join}, or {start_container}"),
        // A login over ssh is in ssh's service where there is no logind, so both cures are given.
        Some(service) => format!("{join}, or add `SupplementaryGroups={group}` to {service}"),
        None => join,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The advice for an ordinary user and an ordinary adapter, after `change`.
    fn advice(change: impl FnOnce(&mut Access, &mut Node)) -> (Reason, String) {
        let (name, group) = ("ttyS0".into(), Some("dialout".into()));
        let mut node = Node { name, mode: 0o660, gid: 20, group, ..Node::default() };
        let mut access = Access {
            system: System::Linux,
            by_policy: false,
            node: None,
            is_root: false,
            in_container: false,
            in_snap: false,
            service: None,
        };
        change(&mut access, &mut node);
        advise(&Access { node: Some(node), ..access })
    }

    type Case = (fn(&mut Access, &mut Node), &'static str);

    #[test]
    fn joining_the_group_is_advised_where_it_helps() {
        let cases: [Case; 7] = [
            (|_, _| {}, "join with `sudo usermod -aG dialout $USER` and log in again"),
            (|access, _| access.system = System::FreeBsd, "pw groupmod dialout"),
            (|access, _| access.system = System::MacOs, "dseditgroup"),
            (|_, node| node.is_member = true, "after this session began"),
            (|access, _| access.in_container = true, "`--group-add 20`"),
            (
                |access, node| (access.in_container, node.group) = (true, None),
                "20; start the container",
            ),
            (|access, _| access.service = Some("a.service".into()), "Groups=dialout` to a.service"),
        ];
        for (change, words) in cases {
            let (reason, advice) = advice(change);
            assert!(
                matches!(reason, Reason::NotInGroup { .. }) && advice.contains(words),
                "{advice}"
            );
        }
    }

    #[test]
    fn any_other_cause_is_named_and_no_group_is_advised() {
        let cases: [Case; 17] = [
            (|_, node| (node.group, node.mode) = (Some("tty".into()), 0o620), "serial-getty@ttyS0"),
            (
                |_, node| (node.group, node.is_pty) = (Some("tty".into()), true),
                "another user's pty",
            ),
            (|_, node| node.group = Some("tty".into()), "udev rule"),
            (|_, node| node.group = Some("nogroup".into()), "udev rule"),
            (|_, node| (node.group, node.gid) = (Some("root".into()), 0), "udev rule"),
            (|_, node| node.group = None, "does not know"),
            (|_, node| node.mode = 0o600, "only its owner"),
            (|_, node| node.is_unmapped = true, "keep-groups"),
            (|_, node| node.has_group = true, "AppArmor"),
            (|_, node| node.on_nodev_mount = true, "nodev"),
            (|_, node| (node.is_ours, node.mode) = (true, 0o060), "chmod u+rw"),
            (|access, _| access.is_root = true, "CAP_DAC_OVERRIDE"),
            (|access, _| access.system = System::Android, "must grant"),
            (|access, _| access.by_policy = true, "a device policy"),
            (|access, _| (access.by_policy, access.in_snap) = (true, true), "raw-usb"),
            (|access, _| (access.by_policy, access.in_container) = (true, true), "container's"),
            (
                |access, _| (access.by_policy, access.service) = (true, Some("a".into())),
                "systemd's",
            ),
        ];
        for (change, words) in cases {
            let (reason, advice) = advice(change);
            assert!(advice.contains(words) && !advice.contains("usermod"), "{advice}");
            assert_eq!(reason, Reason::AccessDenied);
        }
    }
}
