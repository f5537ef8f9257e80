//! Finding a device's node by its number.
//!
//! In a container, sysfs has the host's names and `/dev` has whatever names it was given. After
//! `docker run --device /dev/ttyUSB1:/dev/ttyUSB0`, only the device number joins the two.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

/// Deep enough for a node that was mapped to its name in `/dev/serial/by-id`.
const LEVELS: usize = 3;
/// Folders that can be large, and never hold a serial port.
const SKIPPED: [&str; 4] = ["pts", "shm", "mqueue", "hugepages"];

/// Returns the device number of the character device that `path` leads to.
pub(super) fn device_number(path: &Path) -> Option<u64> {
    fs::metadata(path).ok().filter(|node| node.file_type().is_char_device()).map(|node| node.rdev())
}

/// The character devices in `/dev`.
pub(super) struct Nodes<'a> {
    dev: &'a Path,
    /// Filled only when some device is not under its usual name.
    by_number: OnceCell<HashMap<u64, PathBuf>>,
}

impl<'a> Nodes<'a> {
    pub(super) fn new(dev: &'a Path) -> Self {
        Self { dev, by_number: OnceCell::new() }
    }

    /// Returns `usual` if that is the device's node, and otherwise any other node that it has.
    pub(super) fn find(&self, number: u64, usual: PathBuf) -> Option<PathBuf> {
        if device_number(&usual) == Some(number) {
            return Some(usual);
        }
        self.by_number.get_or_init(|| index(self.dev)).get(&number).cloned()
    }
}

/// Of several nodes for one device, keeps the least deep, and then the first by name. It follows
/// no links, which could lead out of `dev`.
fn index(dev: &Path) -> HashMap<u64, PathBuf> {
    let (mut nodes, mut folders) = (HashMap::new(), vec![dev.to_owned()]);
    for _ in 0..LEVELS {
        let entries = folders.drain(..).flat_map(fs::read_dir).flatten().flatten();
        let mut paths = Vec::from_iter(entries.map(|entry| entry.path()));
        paths.sort();
        for path in paths {
            // The type in a folder's listing will not do: it is wrong for a node that is bind-mounted.
            let Ok(node) = fs::symlink_metadata(&path) else { continue };
            if node.file_type().is_char_device() {
                nodes.entry(node.rdev()).or_insert(path);
            } else if node.is_dir() && !SKIPPED.iter().any(|name| path.ends_with(name)) {
                folders.push(path);
            }
        }
    }
    nodes
}
