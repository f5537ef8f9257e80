//! The runtime behind every blocking port.
//!
//! Its thread only waits for events and runs the back ends' own tasks. A call's future is polled by
//! the thread that made the call, which is why that may be inside another runtime.

use std::io;
use std::sync::{Arc, OnceLock};

use tokio::runtime::Handle;

use crate::Error;
use crate::rt::{Background, PerProcess};

/// Keeps the background runtime for good, once a blocking port has used it.
static KEPT: PerProcess<OnceLock<Arc<Background>>> = PerProcess::new();

pub(super) fn handle() -> io::Result<&'static Handle> {
    // Entering the runtime would then panic, which in a thread-local's drop ends the process.
    if Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed()) {
        return Err(Error::new(io::ErrorKind::Other, "the thread is ending").into());
    }
    let kept = KEPT.get();
    let background = match kept.get() {
        Some(background) => background,
        None => Background::get().map(|started| kept.get_or_init(|| started))?,
    };
    Ok(&background.runtime)
}
