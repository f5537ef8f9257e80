//! The locks, atomics and threads that loom replaces when it checks the concurrent code.
//!
//! A file that has loom models takes all of these from here. Other files use `std` and
//! [`rt::lock`](super::lock()).

use std::sync::PoisonError;
use std::time::Duration;

#[cfg(all(test, stopbit_loom))]
pub(crate) use loom::sync::{Condvar, Mutex, MutexGuard, atomic::AtomicU64};
#[cfg(all(test, stopbit_loom))]
pub(crate) use loom::{thread, thread_local};
#[cfg(not(all(test, stopbit_loom)))]
pub(crate) use std::sync::{Condvar, Mutex, MutexGuard, atomic::AtomicU64};
#[cfg(not(all(test, stopbit_loom)))]
pub(crate) use std::{thread, thread_local};

/// Locks a mutex whose contents stay sound even if a holder panicked.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Unlocks `mutex` until `condvar` is notified or `limit` has passed.
pub(crate) fn wait_timeout<'a, T>(
    condvar: &Condvar,
    mutex: &'a Mutex<T>,
    guard: MutexGuard<'a, T>,
    limit: Duration,
) -> MutexGuard<'a, T> {
    // loom's waits never time out. Unlocking for an instant lets it try every moment for that.
    if cfg!(all(test, stopbit_loom)) {
        drop(guard);
        return lock(mutex);
    }
    condvar.wait_timeout(guard, limit).unwrap_or_else(PoisonError::into_inner).0
}
