//! The owner of an open back end.

use std::any::Any;
use std::io;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use super::contract::{Backend, Release};
use super::monitor::Activity;
use crate::Error;

/// Owns a back end, and releases it when dropped.
pub(crate) struct Opened {
    backend: Option<Arc<dyn Backend>>,
    /// The same back end. Rust 1.85 cannot turn a `dyn Backend` into a `dyn Any`.
    any: Option<Arc<dyn Any + Send + Sync>>,
}

impl Opened {
    pub(crate) fn new(backend: Arc<impl Backend>) -> Self {
        Self { backend: Some(backend.clone()), any: Some(backend) }
    }

    /// The back end, if it is a `T`, for the calls that only one system has.
    pub(super) fn downcast<T: Backend>(&self) -> Option<&T> {
        self.any.as_deref()?.downcast_ref()
    }

    /// Like [`downcast`](Self::downcast), for a call that runs on a worker.
    #[cfg(unix)]
    pub(super) fn downcast_arc<T: Backend>(&self) -> Option<Arc<T>> {
        self.any.clone()?.downcast().ok()
    }

    /// Traces an open, or completes its error.
    pub(crate) fn announce(path: &Path, opened: io::Result<Self>) -> io::Result<Self> {
        let opened = opened.map_err(|error| Error::from_io(error).during("open").at(path))?;
        tracing::debug!(path = %path.display(), "opened");
        Ok(opened)
    }

    /// Moves the back end out of an owner that is about to be dropped, which then does nothing.
    pub(crate) fn take(&mut self) -> Self {
        Self { backend: self.backend.take(), any: self.any.take() }
    }

    /// Releases the back end. Its last reference goes along, so that it is not closed here.
    pub(crate) fn release(mut self, discard: bool) -> Release {
        self.let_go(discard).expect("only a consumed port lacks its back end")
    }

    fn let_go(&mut self, discard: bool) -> Option<Release> {
        self.any = None;
        let backend = self.backend.take()?;
        backend.common().note(Activity::Closed);
        Some(backend.release(discard))
    }

    /// Gives up the back end without releasing it.
    #[cfg(unix)]
    pub(super) fn forget(mut self) {
        self.backend = None;
    }
}

impl Deref for Opened {
    type Target = Arc<dyn Backend>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        self.backend.as_ref().expect("only a consumed port lacks its back end")
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        self.let_go(false);
    }
}
