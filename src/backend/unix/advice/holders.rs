//! Which processes have a terminal open, as far as Linux's `/proc` shows.

use std::fs::{self, Metadata};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use crate::Holder;
use crate::backend::unix::sys::nodes::flocks;

/// Returns the processes that have `path` open, those with a lock on it first.
#[cfg(feature = "discovery")]
pub(crate) fn holders(path: &Path) -> std::io::Result<Vec<Holder>> {
    use crate::{Error, Reason};

    let node = fs::metadata(path)?;
    if !node.file_type().is_char_device() {
        return Err(Error::invalid("it is not a terminal").because(Reason::NotASerialPort).into());
    }
    if !Path::new("/proc/self/fd").exists() {
        return Err(Error::unsupported("only Linux's /proc shows who has a port open").into());
    }
    let mut pids = lockers(&node);
    let others = Vec::from_iter(openers(&node).filter(|pid| !pids.contains(pid)));
    pids.extend(others);
    Ok(Vec::from_iter(pids.into_iter().map(describe)))
}

/// Returns the process that is most likely to have made an open of `path` fail as busy.
pub(super) fn holder(path: &Path) -> Option<Holder> {
    let node = fs::metadata(path).ok().filter(|node| node.file_type().is_char_device())?;
    // The open that failed may not have closed its own descriptor yet, so this process counts only
    // if it has the lock.
    let other_opener = || openers(&node).find(|&pid| pid != std::process::id());
    lockers(&node).first().copied().or_else(other_opener).map(describe)
}

/// The processes that hold a lock on `node`. Every user may see these.
fn lockers(node: &Metadata) -> Vec<u32> {
    let mut pids = Vec::from_iter(flocks(node).iter().filter_map(|held| held.pid));
    pids.sort_unstable();
    pids.dedup();
    // A lock keeps the id of the process that took it, which may since have handed the descriptor
    // to another and closed it, or ended, as flock(1) does in a shell script.
    pids.retain(|&pid| has_open(pid, node).unwrap_or_else(|| name(pid).is_some()));
    pids
}

/// The processes that have `node` open. Only root may see those of other users.
fn openers(node: &Metadata) -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.filter(|&pid| has_open(pid, node) == Some(true))
}

/// `None` if the process is gone, or its descriptors are hidden from us.
fn has_open(pid: u32, node: &Metadata) -> Option<bool> {
    let mut descriptors = fs::read_dir(format!("/proc/{pid}/fd")).ok()?.flatten();
    let mut is_hidden = false;
    let found = descriptors.any(|descriptor| match fs::read_link(descriptor.path()) {
        // Nothing outside `/dev` is looked at, because a stat on a dead network mount would hang.
        Ok(target) if target.starts_with("/dev") => {
            fs::metadata(descriptor.path()).is_ok_and(|its| {
                // A container has nodes of its own for our devices, but its ptys only share the numbers.
                let may_be_ours = its.dev() == node.dev() || !target.starts_with("/dev/pts");
                its.file_type().is_char_device() && its.rdev() == node.rdev() && may_be_ours
            })
        }
        Ok(_) => false,
        Err(error) => {
            is_hidden |= error.kind() == std::io::ErrorKind::PermissionDenied;
            false
        }
    });
    (found || !is_hidden).then_some(found)
}

fn name(pid: u32) -> Option<String> {
    let name = fs::read(format!("/proc/{pid}/comm")).ok()?;
    Some(String::from_utf8_lossy(&name).trim_end().replace(char::is_control, "\u{fffd}"))
}

fn describe(pid: u32) -> Holder {
    Holder { pid, name: name(pid) }
}
