//! The Win32 calls.

#![allow(unsafe_code)]

mod completion;
#[cfg(feature = "discovery")]
pub(super) mod devices;
mod exit;
mod handle;
#[cfg(feature = "discovery")]
pub(super) mod registry;

use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, RawHandle};
use std::path::Path;
use std::sync::{Arc, Mutex};

use windows_sys::Win32::Foundation::GetLastError;
use windows_sys::core::BOOL;

use self::completion::CompletionPort;
use super::com::Com;
use super::ports::Ports;
use super::win32::{ErrorCode, Win32Result};
use crate::SerialPort;
use crate::backend::{Opened, Options};
use crate::rt::lock;

/// Started with the first port, and never stopped.
static PORTS: Mutex<Option<Arc<Ports>>> = Mutex::new(None);

pub(crate) async fn open(path: &Path, options: Options) -> io::Result<Opened> {
    Com::open(ports()?, path, options).await
}

fn ports() -> io::Result<Arc<Ports>> {
    Ok(match &mut *lock(&PORTS) {
        Some(ports) => ports.clone(),
        none => {
            let ports = Ports::new(Arc::new(CompletionPort::new()?))?;
            exit::at_exit(drain_at_exit);
            none.insert(ports).clone()
        }
    })
}

extern "C" fn drain_at_exit() {
    let ports = lock(&PORTS).clone();
    ports.inspect(|ports| ports.drain_at_exit());
}

fn last_error() -> ErrorCode {
    // SAFETY: it only reads a value of this thread's.
    ErrorCode(unsafe { GetLastError() })
}

fn check(success: BOOL) -> Win32Result<()> {
    if success == 0 { Err(last_error()) } else { Ok(()) }
}

/// Lends the handle, for calls that this crate does not make, such as a vendor's own requests.
///
/// The handle is overlapped and belongs to this crate's completion port. An overlapped call of
/// yours must therefore set the low bit of its event, so that no packet is queued for it. The
/// port keeps a read in flight, and does not notice settings that are changed through the handle.
///
/// A hang-up closes a handle that has never been lent. One that has been stays open, and may keep
/// the device from returning, until the port is dropped. A port whose handle has been closed, or
/// that is not a COM port, has a null handle, on which every call fails.
impl AsHandle for SerialPort {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        // SAFETY: the handle is null, or has been lent and so is not closed until the port has been given up.
        unsafe { BorrowedHandle::borrow_raw(self.as_raw_handle()) }
    }
}

/// Gives the handle that [`AsHandle`] lends.
impl AsRawHandle for SerialPort {
    fn as_raw_handle(&self) -> RawHandle {
        let com = self.backend().as_any().downcast_ref::<Com>();
        let channel = com.map(|com| &com.device.channel).filter(|channel| channel.lend());
        let raw = channel.and_then(|channel| channel.call(|handle| Ok(handle.raw())).ok());
        raw.unwrap_or(std::ptr::null_mut())
    }
}
