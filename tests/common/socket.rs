//! A pretend USB socket: a link that leads to one pty after another.

use std::path::PathBuf;

use stopbit::Pty;

pub struct Socket {
    pub path: PathBuf,
    _folder: tempfile::TempDir,
}

impl Socket {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { path: folder.path().join("port"), _folder: folder }
    }

    pub fn plug(&self) -> Pty {
        let pty = Pty::new().unwrap();
        std::os::unix::fs::symlink(pty.path(), &self.path).unwrap();
        pty
    }

    /// The link goes first, since the pty's number will soon be someone else's.
    pub fn unplug(&self, pty: Pty) {
        std::fs::remove_file(&self.path).unwrap();
        drop(pty);
    }
}
