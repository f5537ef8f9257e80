//! The flag by which one thread ends another's wait for input.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::Notify;

use crate::{Error, Reason};

/// Shared by all the handles of a blocking port.
#[derive(Debug, Default)]
pub(super) struct Interrupt {
    is_set: AtomicBool,
    was_set: Notify,
}

impl Interrupt {
    pub(super) fn set(&self) {
        self.is_set.store(true, Ordering::SeqCst);
        self.was_set.notify_waiters();
    }

    pub(super) fn clear(&self) {
        self.is_set.store(false, Ordering::SeqCst);
    }

    pub(super) fn is_set(&self) -> bool {
        self.is_set.load(Ordering::SeqCst)
    }

    /// Waits until the flag is set, and returns the error for that.
    pub(super) async fn wait(&self) -> Error {
        // `notify_waiters` reaches a `Notified` from its creation on, so none is missed after the check.
        let was_set = self.was_set.notified();
        if !self.is_set() {
            was_set.await;
        }
        // Not `Interrupted`, on which `read_exact` and `read_line` would try again for ever.
        Error::new(ErrorKind::ConnectionAborted, "interrupt_reads was called")
            .because(Reason::Interrupted)
    }
}
