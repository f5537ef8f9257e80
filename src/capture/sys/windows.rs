//! A private file has a DACL that inherits nothing, and lets only the file's owner in.

#![allow(unsafe_code)]

use std::fs::{self, File};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::FromRawHandle;
use std::path::Path;
use std::{io, ptr};

use windows_sys::Win32::Foundation::{GENERIC_WRITE, INVALID_HANDLE_VALUE, LocalFree};
use windows_sys::Win32::Security::Authorization::{
    ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;
use windows_sys::Win32::Storage::FileSystem::{
    CREATE_NEW, CreateFileW, FILE_ATTRIBUTE_NORMAL, FILE_READ_ATTRIBUTES, FILE_SHARE_DELETE,
    FILE_SHARE_READ,
};
use windows_sys::core::w;

pub(in crate::capture) fn open_private(path: &Path, new: bool) -> io::Result<File> {
    if new {
        return create_new(path);
    }
    if !fs::metadata(path)?.is_file() {
        return File::options().write(true).open(path);
    }
    // A file that exists keeps its DACL, so the one that the link leads to is replaced.
    let target = fs::canonicalize(path)?;
    fs::remove_file(&target)?;
    create_new(&target)
}

/// <https://learn.microsoft.com/windows/win32/api/fileapi/nf-fileapi-createfilew>
fn create_new(path: &Path) -> io::Result<File> {
    let mut name = Vec::from_iter(path.as_os_str().encode_wide());
    if name.contains(&0) {
        return Err(crate::Error::invalid("the path holds a NUL").into());
    }
    name.push(0);

    // A protected DACL that allows all access to S-1-3-4, which stands for the object's owner.
    let text = w!("D:P(A;;FA;;;S-1-3-4)");
    let mut descriptor = ptr::null_mut();
    // SAFETY: `text` ends with a NUL, `descriptor` can be written, and the size is optional.
    let converted = unsafe {
        ConvertStringSecurityDescriptorToSecurityDescriptorW(
            text,
            SDDL_REVISION_1,
            &mut descriptor,
            ptr::null_mut(),
        )
    };
    if converted == 0 {
        return Err(io::Error::last_os_error());
    }
    let attributes = SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        lpSecurityDescriptor: descriptor,
        bInheritHandle: 0,
    };
    // SAFETY: `name` ends with a NUL, and it and `attributes` outlive the call.
    let handle = unsafe {
        CreateFileW(
            name.as_ptr(),
            GENERIC_WRITE | FILE_READ_ATTRIBUTES,
            FILE_SHARE_READ | FILE_SHARE_DELETE,
            &attributes,
            CREATE_NEW,
            FILE_ATTRIBUTE_NORMAL,
            ptr::null_mut(),
        )
    };
    let file = if handle == INVALID_HANDLE_VALUE {
        Err(io::Error::last_os_error())
    } else {
        // SAFETY: the handle is open, and nothing else owns it.
        Ok(unsafe { File::from_raw_handle(handle) })
    };
    // SAFETY: the conversion allocated the descriptor with LocalAlloc, and it is not used again.
    unsafe { LocalFree(descriptor) };
    file
}
