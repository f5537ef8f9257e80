//! Turning the return values of Win32 calls into results.

use std::os::windows::io::{HandleOrNull, OwnedHandle};

use windows_sys::Win32::Foundation::{GetLastError, HANDLE};
use windows_sys::core::BOOL;

use super::super::win32::{ErrorCode, Win32Result};

fn last_error() -> ErrorCode {
    // SAFETY: it only reads a value of this thread's.
    ErrorCode(unsafe { GetLastError() })
}

pub(super) fn check(success: BOOL) -> Win32Result<()> {
    if success == 0 { Err(last_error()) } else { Ok(()) }
}

/// Takes charge of what a call that returns null on failure has just returned.
///
/// # Safety
///
/// `handle` is null, or open and nobody else's.
pub(super) unsafe fn own(handle: HANDLE) -> Win32Result<OwnedHandle> {
    // SAFETY: the caller's promise.
    unsafe { HandleOrNull::from_raw_handle(handle) }.try_into().map_err(|_| last_error())
}
