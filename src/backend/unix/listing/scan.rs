//! Finding the nodes in `/dev` that are serial ports.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::nodes::{Nodes, device_number};
use super::{call_out, sysfs};
use crate::Error;
use crate::backend::unix::sys::{self, FolderWatch as Watch};
use crate::value::port_info::PortInfo;

pub(crate) const KNOWS_USB: bool = !cfg!(target_os = "freebsd");

/// A file's inode and time of birth.
type FileId = (u64, Option<SystemTime>);

/// The port's node, and its entry in sysfs. In a container only the entry changes at a replug.
pub(crate) type Instance = (FileId, Option<FileId>);

/// Follows links, such as udev's aliases, and knows two nodes of one device.
pub(crate) fn same_path(one: &Path, other: &Path) -> bool {
    one == other
        || one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
        || device_number(one).is_some_and(|number| device_number(other) == Some(number))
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
        let mut found = match &self.sysfs {
            Some(root) => self.scan_sysfs(root)?,
            None => self.scan_call_out_nodes()?,
        };
        found.sort_by(|(one, _), (other, _)| one.path.cmp(&other.path));
        for link in entries(&self.dev.join("serial/by-id"))? {
            if let Some((port, _)) = found.iter_mut().find(|(port, _)| same_path(&link, &port.path))
            {
                port.stable_path.get_or_insert(link);
            }
        }
        Ok(found)
    }

    fn scan_sysfs(&self, root: &Path) -> io::Result<Vec<(PortInfo, Instance)>> {
        let (mut found, nodes) = (Vec::new(), Nodes::new(&self.dev));
        for entry in entries(&root.join("class/tty"))? {
            let usual = self.dev.join(sysfs::node_name(&entry));
            let path = match sysfs::device_number(&entry)? {
                Some(number) => nodes.find(number, usual),
                // With no number to go by, the name will do unless it is some device's node.
                None => device_number(&usual).is_none().then_some(usual),
            };
            let Some(path) = path else { continue };
            let instance = || Some((file_id(&path)?, Some(file_id(&entry)?)));
            let Some(before) = instance() else { continue };
            let port = sysfs::describe(&entry, path.clone())?;
            // A device that is unplugged during the scan is only half described, so leave it out.
            found.extend(port.filter(|_| instance() == Some(before)).map(|port| (port, before)));
        }
        Ok(found)
    }

    fn scan_call_out_nodes(&self) -> io::Result<Vec<(PortInfo, Instance)>> {
        let paths = entries(&self.dev)?;
        let described = registered()?;
        let ports = paths.into_iter().filter(|path| call_out::is_port(path)).filter_map(|path| {
            let instance = (file_id(&path)?, None);
            let known = described.iter().find(|port| port.path == path).cloned();
            Some((known.unwrap_or_else(|| PortInfo::new(path)), instance))
        });
        Ok(ports.collect())
    }
}

/// What the system knows of its call-out nodes.
fn registered() -> io::Result<Vec<PortInfo>> {
    #[cfg(target_os = "macos")]
    return Ok(sys::serial_clients()?.iter().filter_map(super::io_registry::describe).collect());
    #[cfg(not(target_os = "macos"))]
    Ok(Vec::new())
}

fn file_id(path: &Path) -> Option<FileId> {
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
