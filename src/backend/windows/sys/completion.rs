//! The completion port and its alarm.

use std::ffi::c_void;
use std::io;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::time::Duration;

use windows_sys::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};
use windows_sys::Win32::Storage::FileSystem::SetFileCompletionNotificationModes;
use windows_sys::Win32::System::IO::{
    CreateIoCompletionPort, GetQueuedCompletionStatus, PostQueuedCompletionStatus,
};
use windows_sys::Win32::System::Threading::{
    CREATE_WAITABLE_TIMER_HIGH_RESOLUTION, CreateWaitableTimerExW, INFINITE,
    RegisterWaitForSingleObject, SetWaitableTimer, TIMER_ALL_ACCESS, WT_EXECUTEINWAITTHREAD,
};
use windows_sys::Win32::System::WindowsProgramming::FILE_SKIP_COMPLETION_PORT_ON_SUCCESS;

use super::super::win32::{Handle, Packet, System, Win32Result};
use super::flights::Flights;
use super::handle::ComHandle;
use super::result::{check, own};

/// The key of the alarm's packets.
const ALARM: usize = usize::MAX;

/// It is never dropped, since the alarm's callback uses the port.
pub(super) struct CompletionPort {
    port: OwnedHandle,
    timer: OwnedHandle,
    flights: Arc<Flights>,
}

impl CompletionPort {
    pub(super) fn new() -> io::Result<&'static Self> {
        // SAFETY: with no file, this only makes a port.
        let port = unsafe { CreateIoCompletionPort(INVALID_HANDLE_VALUE, null_mut(), 0, 1) };
        // SAFETY: it has just been made.
        let port = unsafe { own(port) }?;
        let timer = |flags| {
            // SAFETY: the attributes and the name may be null.
            let timer = unsafe { CreateWaitableTimerExW(null(), null(), flags, TIMER_ALL_ACCESS) };
            // SAFETY: it has just been made.
            unsafe { own(timer) }
        };
        // Before Windows 10 version 1803 there is only the timer that follows the system's tick.
        let timer = timer(CREATE_WAITABLE_TIMER_HIGH_RESOLUTION).or_else(|_| timer(0))?;
        let (mut wait, flags) = (null_mut(), WT_EXECUTEINWAITTHREAD);
        let (object, context) = (timer.as_raw_handle(), port.as_raw_handle());
        // SAFETY: if this succeeds, neither handle is ever closed.
        check(unsafe {
            RegisterWaitForSingleObject(&mut wait, object, Some(ring), context, INFINITE, flags)
        })?;
        Ok(Box::leak(Box::new(Self { port, timer, flights: Arc::default() })))
    }
}

/// A wait on the port times out only on the system's tick, so a finer timer posts to it instead.
unsafe extern "system" fn ring(port: *mut c_void, _timed_out: bool) {
    post(port, ALARM);
}

fn post(port: HANDLE, key: usize) {
    // This fails only for want of kernel memory, and a lost packet would hang a port.
    // SAFETY: the port is never closed, and the packet points to nothing.
    while unsafe { PostQueuedCompletionStatus(port, 0, key, null()) } == 0 {
        std::thread::yield_now();
    }
}

impl System for &'static CompletionPort {
    fn open(&self, path: &Path, key: usize) -> Win32Result<Box<dyn Handle>> {
        let handle = ComHandle::open(path, key, self.flights.clone())?;
        // SAFETY: both handles are open. What is returned is the port that was passed.
        let port =
            unsafe { CreateIoCompletionPort(handle.raw(), self.port.as_raw_handle(), key, 0) };
        check((!port.is_null()).into())?;
        // An operation that succeeds at once then needs no trip through the port.
        let skip = FILE_SKIP_COMPLETION_PORT_ON_SUCCESS as u8;
        // SAFETY: the handle is open.
        check(unsafe { SetFileCompletionNotificationModes(handle.raw(), skip) })?;
        Ok(Box::new(handle))
    }

    fn wait(&self) -> Packet {
        loop {
            let (mut count, mut key, mut address) = (0, 0, null_mut());
            let port = self.port.as_raw_handle();
            // SAFETY: the three pointers are to locals.
            let taken = check(unsafe {
                GetQueuedCompletionStatus(port, &mut count, &mut key, &mut address, INFINITE)
            });
            if address.is_null() && taken.is_ok() {
                return if key == ALARM { Packet::Alarm } else { Packet::Posted(key) };
            }
            if let Some(packet) = self.flights.finish(address) {
                return packet;
            }
        }
    }

    fn post(&self, key: usize) {
        post(self.port.as_raw_handle(), key);
    }

    fn set_alarm(&self, after: Duration) {
        // A negative time is relative, in units of 100 ns.
        let due = -i64::try_from(after.as_nanos() / 100 + 1).unwrap_or(i64::MAX);
        // SAFETY: the time is read during the call, and there is no routine to be called later.
        unsafe { SetWaitableTimer(self.timer.as_raw_handle(), &due, 0, None, null(), 0) };
    }
}
