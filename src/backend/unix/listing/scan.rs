//! Finding the nodes in `/dev` that are serial ports.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{call_out, sysfs};
use crate::Error;
use crate::backend::unix::sys::{self, FolderWatch as Watch};
use crate::value::port_info::PortInfo;

pub(crate) const KNOWS_USB: bool = !cfg!(target_os = "freebsd");

/// A node's inode and birth.
pub(crate) type Instance = (u64, Option<SystemTime>);

/// Follows links, such as udev's aliases.
pub(crate) fn same_path(one: &Path, other: &Path) -> bool {
    one == other
        || one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

pub(crate) fn same_serial_number(one: &str, other: &str) -> bool {
    one == other
}

/// Where to look.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) dev: PathBuf,
    pub(super) sysfs: Option<PathBuf>,
}

impl Source {
    pub(crate) fn system() -> Self {
        Self { dev: "/dev".into(), sysfs: sys::SYSFS.map(PathBuf::from) }
    }

    pub(crate) fn watch(&self) -> io::Result<Watch> {
        Watch::new(&self.dev)
    }

    /// Blocks, since reading a USB string waits for the device's lock.
    pub(crate) fn scan(&self) -> io::Result<Vec<(PortInfo, Instance)>> {
        let mut found = Vec::new();
        let mut add =
            |path: PathBuf, describe: &dyn Fn(PathBuf) -> io::Result<Option<PortInfo>>| {
                // A device that goes during the scan is half described, and its node is gone by then.
                if let Some(before) = node(&path) {
                    let info = describe(path)?.filter(|info| node(&info.path) == Some(before));
                    found.extend(info.map(|info| (info, before)));
                }
                io::Result::Ok(())
            };
        match &self.sysfs {
            Some(root) => {
                for entry in entries(&root.join("class/tty"))? {
                    add(self.dev.join(sysfs::node_name(&entry)), &|path| {
                        sysfs::describe(&entry, path)
                    })?;
                }
            }
            None => {
                let paths = entries(&self.dev)?;
                let described = registered()?;
                for path in paths.into_iter().filter(|path| call_out::is_port(path)) {
                    let known = described.iter().find(|port| port.path == path);
                    add(path, &|path| Ok(known.cloned().or(Some(PortInfo::new(path)))))?;
                }
            }
        }
        for link in entries(&self.dev.join("serial/by-id"))? {
            let target = node(&link);
            if let Some((port, _)) = found.iter_mut().find(|(_, node)| Some(*node) == target) {
                port.stable_path.get_or_insert(link);
            }
        }
        Ok(found)
    }
}

/// What the system knows of its call-out nodes.
fn registered() -> io::Result<Vec<PortInfo>> {
    #[cfg(target_os = "macos")]
    return Ok(sys::serial_clients()?.iter().filter_map(super::io_registry::describe).collect());
    #[cfg(not(target_os = "macos"))]
    Ok(Vec::new())
}

fn node(path: &Path) -> Option<Instance> {
    fs::metadata(path).ok().map(|node| (node.ino(), node.created().ok()))
}

/// Sorted. A missing folder has none.
fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths: Vec<_> = match fs::read_dir(folder) {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        Err(error) => return Err(Error::from_io(error).at(folder).into()),
    };
    paths.sort();
    Ok(paths)
}
