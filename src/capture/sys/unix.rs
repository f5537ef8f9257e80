//! A private file has the mode 0600.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

const OWNER_ONLY: u32 = 0o600;

pub(in crate::capture) fn open_private(path: &Path, new: bool) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).create(true).create_new(new).truncate(false).mode(OWNER_ONLY);
    let file = options.custom_flags(nix::libc::O_NOCTTY).open(path)?;
    // The mode above applies only to a file that the call created.
    if !new && file.metadata()?.is_file() {
        file.set_permissions(Permissions::from_mode(OWNER_ONLY))?;
        file.set_len(0)?;
    }
    Ok(file)
}
