//! A pty under a name of the user's choosing.

use std::fs;
use std::io::{self, ErrorKind};
use std::ops::Deref;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::time::Duration;

use stopbit::{SerialPort, Settings, WatchedPty, When};

use crate::connect::is_pty_name;
use crate::message::because;

/// A pty and a symbolic link to it. The link is removed when this is dropped.
pub struct Link {
    pty: WatchedPty,
    name: PathBuf,
}

impl Link {
    /// Makes a raw pty with the speed of `settings`, and then the link.
    pub async fn create(name: &Path, settings: &Settings) -> io::Result<Self> {
        let pty = WatchedPty::new()?;
        pty.configure(&with_line_of(Settings::default(), settings), When::Now).await?;
        remove_stale(name)
            .and_then(|()| symlink(pty.path(), name))
            .map_err(because(format!("{}: cannot make the link", name.display())))?;
        Ok(Self { pty, name: name.to_owned() })
    }

    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Waits until the pty's user has read all that we wrote, or has left. Dropping the pty would
    /// throw the rest away.
    pub async fn until_read(&self) {
        loop {
            // The kernel counts what was written only a moment later.
            tokio::time::sleep(Duration::from_millis(50)).await;
            if !self.may_be_open() || self.unread_len().unwrap_or(0) == 0 {
                return;
            }
        }
    }

    /// Where the system cannot tell, the pty counts as open.
    pub fn may_be_open(&self) -> bool {
        self.is_open().unwrap_or(true)
    }
}

impl Deref for Link {
    type Target = WatchedPty;

    fn deref(&self) -> &WatchedPty {
        &self.pty
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if fs::read_link(&self.name).is_ok_and(|target| target == self.pty.path()) {
            let _ = fs::remove_file(&self.name);
        }
    }
}

/// Returns only on an error.
pub async fn copy(from: &SerialPort, to: &SerialPort) -> io::Result<()> {
    let mut buffer = [0; 8192];
    loop {
        let count = from.read(&mut buffer).await?;
        to.write_all(&buffer[..count]).await?;
    }
}

/// Returns `settings` with those of `other` that a pty keeps and that concern the line.
///
/// A pty forgets data bits and parity. Text modes are left out because the pty applies them itself.
pub fn with_line_of(mut settings: Settings, other: &Settings) -> Settings {
    // A speed of zero asks for a hang-up, which a pty has no lines for.
    if other.baud_rate != 0 {
        settings.baud_rate = other.baud_rate;
    }
    settings.stop_bits = other.stop_bits;
    settings.rts_cts = other.rts_cts;
    settings.xon_xoff = other.xon_xoff;
    settings
}

/// Removes a link that a killed process has left at `name`, and refuses anything else there.
fn remove_stale(name: &Path) -> io::Result<()> {
    let Ok(link) = fs::symlink_metadata(name) else { return Ok(()) };
    let made = |file: &fs::Metadata| (file.ctime(), file.ctime_nsec());
    let to_pty = fs::read_link(name).is_ok_and(|target| is_pty_name(&target));
    match fs::metadata(name) {
        Err(error) if error.kind() == ErrorKind::NotFound => fs::remove_file(name),
        // A pty that is younger than the link has only inherited the number of the one it led to.
        Ok(pty) if to_pty && made(&pty) > made(&link) => fs::remove_file(name),
        Ok(_) if to_pty => Err(io::Error::other("it already leads to a pty that is in use")),
        _ => Err(io::Error::other("something else has that name")),
    }
}
