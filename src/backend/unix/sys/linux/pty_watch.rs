//! Learning that a pty has been opened, closed or given new settings.
//!
//! Packet mode would tell of new settings only under EXTPROC, which turns echo and input
//! translation off for the pty's user. So two other sources are used.

use std::future::poll_fn;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::path::Path;
use std::pin::pin;
use std::sync::Mutex;
use std::task::Poll;

use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent, WatchDescriptor};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::OnceCell;

use crate::backend::unix::sys::io::register;
use crate::backend::unix::sys::lock::{Lock, unlock};
use crate::rt::lock;

#[derive(Debug)]
pub(crate) struct PtyWatch {
    /// Reports each open and close of the path.
    inotify: AsyncFd<Events>,
    node: WatchDescriptor,
    /// `n_tty_set_termios` in drivers/tty/n_tty.c wakes the slave's writers, so each change of
    /// settings is an edge of write readiness here. So is each write by the pty's user,
    /// which is why the slave joins the reactor only once settings are waited for.
    registered_slave: OnceCell<AsyncFd<OwnedFd>>,
    slave: OwnedFd,
    users: Mutex<Users>,
}

#[derive(Debug)]
struct Events(Inotify);

impl AsFd for Events {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl AsRawFd for Events {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}

#[derive(Debug, Default)]
struct Users {
    count: u32,
    /// How often `count` has left zero or returned to it.
    transitions: u64,
}

impl PtyWatch {
    pub(crate) fn new(slave: BorrowedFd<'_>, path: &Path) -> io::Result<Self> {
        let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
        let mask = AddWatchFlags::IN_OPEN | AddWatchFlags::IN_CLOSE;
        // inotify(7) merges an event with an equal one just before it, which would spoil the count.
        // Watching the folder too puts another event between any two of the node's.
        inotify.add_watch(path.parent().unwrap_or(path), mask)?;
        Ok(Self {
            node: inotify.add_watch(path, mask)?,
            inotify: register(Events(inotify), Interest::READABLE)?,
            registered_slave: OnceCell::new(),
            slave: slave.try_clone_to_owned()?,
            users: Mutex::default(),
        })
    }

    /// Waits until something may have changed since this last returned.
    pub(crate) async fn activity(&self, settings_too: bool) -> io::Result<()> {
        if !settings_too {
            return self.inotify.readable().await.map(|mut guard| guard.clear_ready());
        }
        // Joining the reactor reports a first edge, so a change from just before is not missed.
        let register = async || register(self.slave.try_clone()?, Interest::WRITABLE);
        let slave = self.registered_slave.get_or_try_init(register).await?;
        let (mut opens, mut settings) = (pin!(self.inotify.readable()), pin!(slave.writable()));
        poll_fn(|cx| match opens.as_mut().poll(cx) {
            Poll::Ready(guard) => Poll::Ready(guard.map(|mut guard| guard.clear_ready())),
            Poll::Pending => settings.as_mut().poll(cx).map_ok(|mut guard| guard.clear_ready()),
        })
        .await
    }

    /// Returns the number of first opens and last closes so far. Calls `grown` if this call has
    /// found new ones.
    pub(crate) fn transitions(&self, grown: impl FnOnce()) -> io::Result<Option<u64>> {
        let mut users = lock(&self.users);
        let before = users.transitions;
        loop {
            match self.inotify.get_ref().0.read_events() {
                Ok(events) => events.iter().for_each(|event| users.apply(event, self.node)),
                Err(Errno::EAGAIN) => break,
                Err(errno) => return Err(errno.into()),
            }
        }
        let after = users.transitions;
        if after != before && users.count == 0 {
            unlock(self.slave.as_fd(), Lock::Flagged);
        }
        drop(users);
        if after != before {
            grown();
        }
        Ok(Some(after))
    }
}

impl Users {
    fn apply(&mut self, event: &InotifyEvent, node: WatchDescriptor) {
        let count = match event.mask {
            // Events were lost. Taking the pty for open is the guess that loses no data.
            mask if mask.contains(AddWatchFlags::IN_Q_OVERFLOW) => self.count.max(1),
            _ if event.wd != node => self.count,
            mask if mask.contains(AddWatchFlags::IN_OPEN) => self.count + 1,
            mask if mask.intersects(AddWatchFlags::IN_CLOSE) => self.count.saturating_sub(1),
            _ => self.count,
        };
        self.transitions += u64::from((count == 0) != (self.count == 0));
        self.count = count;
    }
}
