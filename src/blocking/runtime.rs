//! The runtime behind every blocking port.
//!
//! Its thread only waits for events and runs the back ends' own tasks. A call's future is polled by
//! the thread that made the call, which is why that may be inside another runtime.

use std::future::pending;
use std::io;
use std::sync::{Mutex, mpsc};

use tokio::runtime::{Builder, Handle};

use crate::Error;
use crate::rt::{self, PerProcess, lock};

static RUNTIME: PerProcess<Mutex<Option<Handle>>> = PerProcess::new();

pub(super) fn handle() -> io::Result<Handle> {
    // Entering the runtime would then panic, which in a thread-local's drop ends the process.
    if Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed()) {
        return Err(Error::new(io::ErrorKind::Other, "the thread is ending").into());
    }
    let mut running = lock(RUNTIME.get());
    if let Some(handle) = &*running {
        return Ok(handle.clone());
    }
    // Built on its own thread, since one that had to be dropped here might panic.
    let (tell, told) = mpsc::channel();
    rt::spawn(move || match Builder::new_current_thread().enable_all().build() {
        Ok(runtime) if tell.send(Ok(runtime.handle().clone())).is_ok() => {
            runtime.block_on(pending())
        }
        built => drop(tell.send(built.map(|runtime| runtime.handle().clone()))),
    })?;
    Ok(running.insert(told.recv().map_err(io::Error::other)??).clone())
}
