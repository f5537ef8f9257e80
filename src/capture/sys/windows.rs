//! A private file has a DACL that inherits nothing, and lets only the process's user in.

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
use windows_sys::Win32::Security::{
    GetTokenInformation, SECURITY_ATTRIBUTES, TOKEN_USER, TokenUser,
};
use windows_sys::Win32::Storage::FileSystem::{
    CREATE_NEW, CreateFileW, FILE_ATTRIBUTE_NORMAL, FILE_READ_ATTRIBUTES, FILE_SHARE_DELETE,
    FILE_SHARE_READ,
};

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

    // A protected DACL that allows all access to the user, and to nobody else.
    let text = Vec::from_iter(format!("D:P(A;;FA;;;{})\0", user_sid()?).encode_utf16());
    let mut descriptor = ptr::null_mut();
    // SAFETY: `text` ends with a NUL, `descriptor` can be written, and the size is optional.
    let converted = unsafe {
        ConvertStringSecurityDescriptorToSecurityDescriptorW(
            text.as_ptr(),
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

/// Returns the SID of the process's user, as text such as `S-1-5-21-1-2-3-1000`.
///
/// <https://learn.microsoft.com/windows/win32/api/securitybaseapi/nf-securitybaseapi-gettokeninformation>
fn user_sid() -> io::Result<String> {
    /// A `TOKEN_USER`, and room for the longest SID, which the call puts after it.
    #[repr(C)]
    struct Buffer(TOKEN_USER, [u8; 68]);

    // The pseudo-handle that the headers' inline `GetCurrentProcessToken` returns.
    let token = ptr::without_provenance_mut(-4_isize as usize);
    let (mut buffer, mut length) = (Buffer(TOKEN_USER::default(), [0; 68]), 0);
    let size = size_of::<Buffer>() as u32;
    // SAFETY: `buffer` is aligned for a `TOKEN_USER`, and has `size` bytes that can be written.
    if unsafe { GetTokenInformation(token, TokenUser, (&raw mut buffer).cast(), size, &mut length) }
        == 0
    {
        return Err(io::Error::last_os_error());
    }
    // A SID is a revision, a count, a big-endian authority of 6 bytes, and that many 32-bit numbers.
    let offset = buffer.0.User.Sid.addr().wrapping_sub(buffer.1.as_ptr().addr());
    let Some([revision, count, rest @ ..]) = buffer.1.get(offset..).filter(|sid| sid.len() >= 8)
    else {
        return Err(io::Error::other("the user's SID is not where it should be"));
    };
    let authority = rest[..6].iter().fold(0_u64, |value, &byte| (value << 8) | u64::from(byte));
    let numbers = rest[6..].chunks_exact(4).take(usize::from(*count));
    let numbers = numbers.map(|it| u32::from_le_bytes([it[0], it[1], it[2], it[3]]));
    Ok(numbers.fold(format!("S-{revision}-{authority}"), |text, number| format!("{text}-{number}")))
}
