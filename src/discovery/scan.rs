//! One look at the system.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{PortInfo, call_out, sysfs};
use crate::Error;
use crate::backend::unix::sys;
use crate::worker::{Reply, Worker};

/// Where to look.
#[derive(Clone, Debug)]
pub(super) struct Roots {
    pub(super) dev: PathBuf,
    pub(super) sysfs: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub(super) struct Found {
    pub(super) info: PortInfo,
    /// Tells a node from an earlier one of the same name.
    node: Node,
}

type Node = (u64, Option<SystemTime>);

impl Found {
    pub(super) fn is(&self, other: &Found) -> bool {
        self.info.path == other.info.path && self.node == other.node
    }
}

impl Roots {
    pub(super) fn system() -> Self {
        Self { dev: "/dev".into(), sysfs: sys::SYSFS.map(PathBuf::from) }
    }

    /// Scans on a thread, since reading a USB string waits for the device's lock.
    pub(super) fn start_scan(&self) -> Reply<Vec<Found>> {
        let roots = self.clone();
        Worker::for_path(&self.dev).call(move || roots.scan())
    }

    pub(super) fn scan(&self) -> io::Result<Vec<Found>> {
        let mut found = Vec::new();
        let mut add =
            |path: PathBuf, describe: &dyn Fn(PathBuf) -> io::Result<Option<PortInfo>>| {
                // A device that goes during the scan is half described, and its node is gone by then.
                if let Some(before) = node(&path) {
                    let info = describe(path)?.filter(|info| node(&info.path) == Some(before));
                    found.extend(info.map(|info| Found { info, node: before }));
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
                for path in entries(&self.dev)?.into_iter().filter(|path| call_out::is_port(path)) {
                    add(path, &|path| Ok(Some(PortInfo::bare(path))))?;
                }
            }
        }
        for link in entries(&self.dev.join("serial/by-id"))? {
            let target = node(&link);
            if let Some(port) = found.iter_mut().find(|port| Some(port.node) == target) {
                port.info.stable_path.get_or_insert(link);
            }
        }
        Ok(found)
    }
}

fn node(path: &Path) -> Option<Node> {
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

pub(super) fn explain(error: io::Error) -> io::Error {
    Error::from_io(error).during("look for ports").into()
}
