//! Threads and locks. Nothing here knows what a serial port is.

mod process;
pub(crate) mod sync;
mod thread;
mod worker;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use self::process::PerProcess;
pub(crate) use self::thread::{block_on, spawn};
pub(crate) use self::worker::{Reply, Worker};

/// Locks a mutex whose contents stay sound even if a holder panicked.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
