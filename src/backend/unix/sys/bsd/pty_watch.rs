//! Looking at a pty's settings on a timer, for lack of events.

use std::io;
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::time::Duration;

#[derive(Debug)]
pub(crate) struct PtyWatch(());

impl PtyWatch {
    pub(crate) fn new(_: BorrowedFd<'_>, _: &Path) -> io::Result<Self> {
        Ok(Self(()))
    }

    /// Waits until something may have changed since this last returned.
    pub(crate) async fn activity(&self, _settings_too: bool) -> io::Result<()> {
        tokio::time::sleep(Duration::from_millis(20)).await;
        Ok(())
    }

    /// Opens and closes cannot be counted here.
    pub(crate) fn transitions(&self, _: impl FnOnce()) -> io::Result<Option<u64>> {
        Ok(None)
    }
}
