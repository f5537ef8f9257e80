//! The end of the process, and of the module that this code is in.

use std::ffi::c_int;
use std::ptr::{null, null_mut};

use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleExW,
    GetModuleHandleW,
};

unsafe extern "C" {
    fn atexit(function: extern "C" fn()) -> c_int;
}

/// Has `function` called when `main` has returned, while other threads still run.
///
/// A DLL's turn comes only after they have been killed, so there it is never called. The DLL is
/// kept from being unloaded instead, since the reactor's thread runs its code for good.
pub(super) fn at_exit(function: extern "C" fn()) {
    let flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
    let mut ours = null_mut();
    // SAFETY: the address is only looked up, and the handle is written during the call.
    let found = unsafe { GetModuleHandleExW(flags, function as *const u16, &mut ours) } != 0;
    // SAFETY: with no name, it gives the program's own module.
    if found && ours == unsafe { GetModuleHandleW(null()) } {
        // SAFETY: the function is part of the program, so it lasts as long as the process.
        unsafe { atexit(function) };
    }
}
