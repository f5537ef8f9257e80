//! The module that this code is in.

use std::ptr::{null, null_mut};

use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleExW,
    GetModuleHandleW,
};

/// Keeps the module that holds `function` from being unloaded, since our threads run its code for
/// good. Returns whether that module is the program itself, and not a DLL.
pub(super) fn pin_module(function: extern "C" fn()) -> bool {
    let flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
    let mut ours = null_mut();
    // SAFETY: the address is only looked up, and the handle is written during the call.
    let found = unsafe { GetModuleHandleExW(flags, function as *const u16, &mut ours) } != 0;
    // SAFETY: with no name, it gives the program's own module.
    found && ours == unsafe { GetModuleHandleW(null()) }
}
