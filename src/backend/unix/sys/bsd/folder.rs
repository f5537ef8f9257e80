//! Looking at a folder once a second, for lack of events from devfs.

use std::io;
use std::path::Path;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use super::Timer;
use crate::backend::Timer as _;

pub(crate) const SYSFS: Option<&str> = None;

const PERIOD: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct FolderWatch(Timer, Instant);

impl FolderWatch {
    pub(crate) fn new(_: &Path) -> io::Result<Self> {
        Ok(Self(Timer::default(), Instant::now() + PERIOD))
    }

    /// Ready if entries may have come or gone since it was last ready.
    pub(crate) fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.0.poll_until(cx, self.1))?;
        self.1 = Instant::now() + PERIOD;
        Poll::Ready(Ok(()))
    }
}
