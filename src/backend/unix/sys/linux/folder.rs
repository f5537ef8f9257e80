//! Learning from inotify that a folder has changed.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::task::{Context, Poll, ready};

use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::backend::unix::sys;

pub(crate) const SYSFS: Option<&str> = Some("/sys");

#[derive(Debug)]
pub(crate) struct FolderWatch(AsyncFd<OwnedFd>);

impl FolderWatch {
    pub(crate) fn new(folder: &Path) -> io::Result<Self> {
        let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
        inotify.add_watch(
            folder,
            AddWatchFlags::IN_CREATE | AddWatchFlags::IN_DELETE | AddWatchFlags::IN_MOVE,
        )?;
        sys::io::register(inotify.into(), Interest::READABLE).map(Self)
    }

    /// Ready if entries may have come or gone since it was last ready.
    ///
    /// What the events say does not matter, so an overflow is just one more of them.
    pub(crate) fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut guard = ready!(self.0.poll_read_ready(cx))?;
        let mut events = [0; 4096];
        while let Ok(read) =
            guard.try_io(|fd| sys::read(fd.as_fd(), &mut &mut events[..], |_, _| {}))
        {
            read?;
        }
        Poll::Ready(Ok(()))
    }
}
