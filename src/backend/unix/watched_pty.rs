//! A pty that tells what the program at its path does with it.

use std::future::poll_fn;
use std::io;
use std::ops::Deref;
use std::os::fd::AsFd;
use std::pin::pin;
use std::sync::Mutex;
use std::task::Poll;

use tokio::sync::Notify;

use super::pty::Pty;
use super::sys;
use crate::rt::lock;
use crate::{Error, Queue, Settings};

/// What a program has done to a [`WatchedPty`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PtyChange {
    /// The path was opened while nobody had it open.
    Opened,
    /// The settings are now these. A Linux pty always has 8 data bits and no parity.
    Configured(Settings),
    /// The last program has closed the path. What it wrote may still be waiting to be read.
    Closed,
}

/// A [`Pty`] that tells when its path is opened, closed or given new settings.
///
/// Use it to make a virtual port that follows its user. It dereferences to the `Pty`, for reading
/// and writing. Changes and data travel separately, so to learn the speed at which bytes were
/// written, ask for the [`settings`](crate::SerialPort::settings) just after reading them.
///
/// When the last program closes the path, a TIOCEXCL lock that it left behind is cleared, as on a
/// real port. On a plain `Pty` that would keep everyone but root out.
///
/// Only Linux tells of opens and closes. On macOS and FreeBSD the settings are read every 20 ms,
/// and nothing else is reported.
///
/// # Examples
///
/// Following a program's choice of speed:
///
#[cfg_attr(target_os = "linux", doc = "```")]
#[cfg_attr(not(target_os = "linux"), doc = "```no_run")]
/// use stopbit::{PtyChange, SerialPort, WatchedPty};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// let device = WatchedPty::new()?;
/// let port = SerialPort::open(device.path(), 4800).await?;
/// assert_eq!(device.changed().await?, PtyChange::Opened);
/// let PtyChange::Configured(settings) = device.changed().await? else { panic!() };
/// assert_eq!(settings.baud_rate, 4800);
///
/// port.close().await?;
/// assert_eq!(device.changed().await?, PtyChange::Closed);
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct WatchedPty {
    watch: sys::PtyWatch,
    pty: Pty,
    reported: Mutex<Reported>,
    /// Wakes `wait_for` when another call has taken the kernel's events from under it.
    events_taken: Notify,
}

/// What `changed` has told its callers so far.
#[derive(Debug)]
struct Reported {
    /// The number of `Opened` and `Closed`, which alternate.
    transitions: u64,
    settings: Settings,
}

impl WatchedPty {
    /// Makes a new pty, at 9600 8N1 and raw.
    ///
    /// # Errors
    ///
    /// Those of [`Pty::new`], or if the user has no inotify instance left on Linux.
    ///
    /// # Panics
    ///
    /// As [`Pty::new`] does.
    pub fn new() -> io::Result<Self> {
        let pty = Pty::new()?;
        let watch = sys::PtyWatch::new(pty.slave.as_fd(), pty.path())
            .map_err(|error| Error::from_io(error).during("watch a pty").at(pty.path()))?;
        let reported = Mutex::new(Reported { transitions: 0, settings: pty.settings()? });
        Ok(Self { watch, pty, reported, events_taken: Notify::new() })
    }

    /// Waits for the next change.
    ///
    /// Every first open and last close is reported, however late this is called. Changes of
    /// settings that follow each other quickly may be reported as one, or not at all if they cancel
    /// out. One that is made while the program's output is held up is reported when that moves on.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, no change is lost.
    pub async fn changed(&self) -> io::Result<PtyChange> {
        self.wait_for(true, || self.next_change()).await
    }

    /// Waits until a program has the path open, which may be now.
    ///
    /// This and [`closed`](Self::closed) cost nothing while data flows, whereas on Linux each write
    /// by the program wakes the reactor once [`changed`](Self::changed) has been used. They take no
    /// change away from that.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing.
    ///
    /// # Errors
    ///
    /// `Unsupported` on macOS and FreeBSD.
    pub async fn opened(&self) -> io::Result<()> {
        self.wait_for(false, || Ok(self.is_open()?.then_some(()))).await
    }

    /// Waits until no program has the path open, which may be now.
    ///
    /// # Cancel safety
    ///
    /// That of [`opened`](Self::opened), as are the errors.
    pub async fn closed(&self) -> io::Result<()> {
        self.wait_for(false, || Ok((!self.is_open()?).then_some(()))).await
    }

    /// Returns whether any program has the path open now.
    ///
    /// # Errors
    ///
    /// `Unsupported` on macOS and FreeBSD.
    pub fn is_open(&self) -> io::Result<bool> {
        let unknown = || Error::unsupported("only Linux tells").during("see who has a pty open");
        Ok(self.transitions()?.ok_or_else(unknown)? % 2 == 1)
    }

    /// Returns how many of the bytes that we wrote wait for the program to read them.
    ///
    /// Linux counts them a moment after the write, and stops at 4095.
    pub fn unread_len(&self) -> io::Result<usize> {
        sys::input_queued(self.pty.slave.as_fd())
    }

    /// Throws away what we wrote and no program has read. Call it after [`PtyChange::Closed`] so
    /// that the next program starts afresh, as on a real port.
    pub fn discard_unread(&self) -> io::Result<()> {
        self.pty.slave.discard(Queue::Input)
    }

    /// Calls `look` after each event until it finds something.
    async fn wait_for<T>(
        &self,
        settings_too: bool,
        look: impl Fn() -> io::Result<Option<T>>,
    ) -> io::Result<T> {
        loop {
            let mut events_taken = pin!(self.events_taken.notified());
            if let Some(found) = look()? {
                return Ok(found);
            }
            let mut activity = pin!(self.watch.activity(settings_too));
            poll_fn(|cx| match events_taken.as_mut().poll(cx) {
                Poll::Ready(()) => Poll::Ready(Ok(())),
                Poll::Pending => activity.as_mut().poll(cx),
            })
            .await?;
        }
    }

    fn transitions(&self) -> io::Result<Option<u64>> {
        self.watch.transitions(|| self.events_taken.notify_waiters())
    }

    fn next_change(&self) -> io::Result<Option<PtyChange>> {
        let transitions = self.transitions()?.unwrap_or(0);
        let mut reported = lock(&self.reported);
        let settings = self.pty.settings()?;
        let pending = transitions.saturating_sub(reported.transitions);
        let was_open = reported.transitions % 2 == 1;
        // The settings are those of the latest user, so they come after its open and before its close.
        if pending <= u64::from(was_open) && settings != reported.settings {
            reported.settings = settings.clone();
            return Ok(Some(PtyChange::Configured(settings)));
        }
        if pending == 0 {
            return Ok(None);
        }
        reported.transitions += 1;
        Ok(Some(if was_open { PtyChange::Closed } else { PtyChange::Opened }))
    }
}

impl Deref for WatchedPty {
    type Target = Pty;

    fn deref(&self) -> &Pty {
        &self.pty
    }
}
