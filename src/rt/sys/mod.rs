//! The C library's `atexit`.

#[cfg(windows)]
mod windows;

use std::ffi::c_int;

unsafe extern "C" {
    /// <https://pubs.opengroup.org/onlinepubs/9799919799/functions/atexit.html>
    fn atexit(function: extern "C" fn()) -> c_int;
}

/// Has `function` called when `main` has returned, unless this code is in a Windows DLL.
pub(super) fn at_exit(function: extern "C" fn()) {
    // A DLL's turn comes only after the other threads have been killed.
    #[cfg(windows)]
    if !windows::pin_module(function) {
        return;
    }
    // SAFETY: the C library calls the function before the code that holds it is unloaded.
    unsafe { atexit(function) };
}
