//! Arrivals and removals.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;

use super::PortInfo;
use super::scan::{self, Found, explain};
use crate::backend::listing::{Source, Watch};
use crate::rt::Reply;

/// A port has come or gone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// It is present. Its permissions may not have been set yet.
    Added(PortInfo),
    /// It is gone. This is the description that it was added with.
    Removed(PortInfo),
}

/// An endless [`Stream`] of the ports that come and go, starting with those that are present.
///
/// On Linux it sleeps until something in `/dev` changes, and on Windows, on a thread of its own,
/// until a device comes or goes or the registry's list of ports changes. Elsewhere it looks once a second. Each
/// change is found by comparing a new scan with the last, so a burst that overflows the kernel's
/// queue of events loses nothing, and a port that is replaced under the same name is removed and
/// added. Only a port that both came and went since the last poll is never seen.
///
/// Nothing changes in the `/dev` of a container that was given single devices, so there the watcher
/// is not woken by an unplug.
///
/// # Examples
///
/// ```no_run
/// use stopbit::discovery::{Change, Watcher};
///
/// # async fn watch() -> std::io::Result<()> {
/// let mut watcher = Watcher::new()?;
/// loop {
///     if let Change::Added(port) = watcher.recv().await? {
///         println!("{}", port.path.display());
///     }
/// }
/// # }
/// ```
#[derive(Debug)]
pub struct Watcher {
    source: Source,
    watch: Watch,
    stale: bool,
    scan: Option<Reply<Vec<Found>>>,
    known: Vec<Found>,
    changes: VecDeque<Change>,
}

impl Watcher {
    /// Starts watching.
    ///
    /// # Errors
    ///
    /// If there is no runtime on Linux, or the system allows no more watches.
    ///
    /// # Panics
    ///
    /// If the runtime was built without I/O. On macOS and FreeBSD it needs time as well.
    pub fn new() -> io::Result<Self> {
        Self::at(Source::system())
    }

    fn at(source: Source) -> io::Result<Self> {
        // The watch comes before the first scan, so that nothing falls between the two.
        let watch = source.watch().map_err(explain)?;
        Ok(Self {
            source,
            watch,
            stale: true,
            scan: None,
            known: Vec::new(),
            changes: VecDeque::new(),
        })
    }

    /// Waits for the next change.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, no change is lost.
    ///
    /// # Errors
    ///
    /// If a scan fails, as it does for lack of descriptors. The next call scans again.
    pub async fn recv(&mut self) -> io::Result<Change> {
        poll_fn(|cx| self.poll_change(cx)).await.map_err(explain)
    }

    fn poll_change(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Change>> {
        loop {
            if let Some(change) = self.changes.pop_front() {
                return Poll::Ready(Ok(change));
            }
            if !self.stale {
                ready!(self.watch.poll_changed(cx))?;
                self.stale = true;
            }
            let scan = self.scan.get_or_insert_with(|| scan::start(&self.source));
            let found = ready!(Pin::new(scan).poll(cx));
            self.scan = None;
            self.compare(found?);
            self.stale = false;
        }
    }

    fn compare(&mut self, found: Vec<Found>) {
        self.known.retain(|old| {
            let stays = found.iter().any(|new| is_same(new, old));
            if !stays {
                self.changes.push_back(Change::Removed(old.0.clone()));
            }
            stays
        });
        for new in found {
            if !self.known.iter().any(|old| is_same(old, &new)) {
                self.changes.push_back(Change::Added(new.0.clone()));
                self.known.push(new);
            }
        }
    }
}

fn is_same((one, instance): &Found, (other, other_instance): &Found) -> bool {
    one.path == other.path && instance == other_instance
}

impl Stream for Watcher {
    type Item = io::Result<Change>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_change(cx).map(|change| Some(change.map_err(explain)))
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::fs;
    use std::time::Duration;

    use super::*;
    use crate::backend::listing::tests::Tree;

    async fn next(watcher: &mut Watcher) -> String {
        match tokio::time::timeout(Duration::from_secs(30), watcher.recv()).await.unwrap().unwrap()
        {
            Change::Added(port) => format!("+{}", port.path.file_name().unwrap().to_string_lossy()),
            Change::Removed(port) => {
                format!("-{}", port.path.file_name().unwrap().to_string_lossy())
            }
        }
    }

    #[tokio::test]
    async fn nothing_is_missed_at_the_start_in_a_replacement_or_in_an_overflow() {
        let tree = Tree::new();
        let dev = tree.source().dev;
        tree.port("ttyA", "a", "driver");
        let mut watcher = Watcher::at(tree.source()).unwrap();
        assert_eq!(next(&mut watcher).await, "+ttyA");
        tree.port("ttyB", "b", "driver");
        assert_eq!(next(&mut watcher).await, "+ttyB");

        fs::rename(dev.join("ttyA"), dev.join("keeps the inode in use")).unwrap();
        tree.port("ttyA", "a", "driver");
        assert_eq!([next(&mut watcher).await, next(&mut watcher).await], ["-ttyA", "+ttyA"]);

        // The kernel queues 16384 events unless told otherwise.
        for _ in 0..9000 {
            fs::hard_link(dev.join("ttyA"), dev.join("noise")).unwrap();
            fs::remove_file(dev.join("noise")).unwrap();
        }
        fs::remove_file(dev.join("ttyB")).unwrap();
        assert_eq!(next(&mut watcher).await, "-ttyB");
        assert!(tokio::time::timeout(Duration::from_millis(50), watcher.recv()).await.is_err());
    }
}
