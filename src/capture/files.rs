//! Creating a capture file that only its owner can read, and renaming the older ones.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::sys::open_private;

/// Creates the file, in place of any that is there.
///
/// An existing file is removed and not reused, since others may have it open or have a link to it.
/// A pipe, a device or a symbolic link is opened as it is.
pub(super) fn create(path: &Path) -> io::Result<File> {
    match fs::symlink_metadata(path) {
        Ok(found) if !found.is_file() => return open_private(path, false),
        Ok(_) => fs::remove_file(path)?,
        Err(_) => {}
    }
    open_private(path, true)
}

/// Makes `bus.pcapng` into `bus.1.pcapng`, that into `bus.2.pcapng` and so on, up to `keep`.
pub(super) fn shift_older(path: &Path, keep: usize) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Ok(found) if !found.is_file() => {
            let reason = "only a plain file can roll over, and this is a link, a pipe or a folder";
            return Err(crate::Error::invalid(reason).into());
        }
        Ok(found) if found.len() > 0 && keep > 0 => {}
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        _ => return Ok(()),
    }
    let free = (1..keep).find(|&age| !older(path, age).exists()).unwrap_or(keep);
    for age in (1..free).rev() {
        fs::rename(older(path, age), older(path, age + 1))?;
    }
    fs::rename(path, older(path, 1))
}

/// The number goes before the extension, so that the file still opens in Wireshark.
fn older(path: &Path, age: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!(".{age}"));
    if let Some(extension) = path.extension() {
        name.push(".");
        name.push(extension);
    }
    path.with_file_name(name)
}
