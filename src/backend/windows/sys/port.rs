//! What a [`SerialPort`] has only on Windows.

use std::os::windows::io::{AsHandle, AsRawHandle, BorrowedHandle, RawHandle};

use super::super::com::Com;
use crate::SerialPort;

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
        let com = self.backend().downcast::<Com>();
        let channel = com.map(|com| &com.device.channel).filter(|channel| channel.lend());
        let raw = channel.and_then(|channel| channel.call(|handle| Ok(handle.raw())).ok());
        raw.unwrap_or(std::ptr::null_mut())
    }
}
