//! Threads and locks. Nothing here knows what a serial port is.

#[cfg(any(feature = "blocking", feature = "net"))]
mod background;
#[cfg(any(windows, feature = "net"))]
#[allow(dead_code)]
mod exit;
mod process;
#[cfg(any(feature = "dialog", feature = "net"))]
mod race;
pub(crate) mod sync;
#[cfg(any(windows, feature = "net"))]
#[allow(unsafe_code)]
mod sys;
mod thread;
mod worker;

use std::sync::{Mutex, MutexGuard, PoisonError};

#[cfg(any(feature = "blocking", feature = "net"))]
pub(crate) use self::background::Background;
#[cfg(any(windows, feature = "net"))]
#[allow(unused_imports)]
pub(crate) use self::exit::at_exit;
pub(crate) use self::process::PerProcess;
#[cfg(any(feature = "dialog", feature = "net"))]
pub(crate) use self::race::race;
pub(crate) use self::thread::{block_on, spawn};
pub(crate) use self::worker::{Reply, Worker};

/// Locks a mutex whose contents stay sound even if a holder panicked.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
