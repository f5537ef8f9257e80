//! The completion port, its alarm, and the memory of the operations in flight.

use std::cell::UnsafeCell;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::io;
use std::mem::offset_of;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use windows_sys::Win32::Foundation::{
    HANDLE, INVALID_HANDLE_VALUE, NTSTATUS, RtlNtStatusToDosError, STATUS_PENDING,
};
use windows_sys::Win32::Storage::FileSystem::SetFileCompletionNotificationModes;
use windows_sys::Win32::System::IO::{
    CreateIoCompletionPort, GetQueuedCompletionStatus, OVERLAPPED, PostQueuedCompletionStatus,
};
use windows_sys::Win32::System::Threading::{
    CREATE_WAITABLE_TIMER_HIGH_RESOLUTION, CreateWaitableTimerExW, INFINITE,
    RegisterWaitForSingleObject, SetWaitableTimer, TIMER_ALL_ACCESS, WT_EXECUTEINWAITTHREAD,
};
use windows_sys::Win32::System::WindowsProgramming::FILE_SKIP_COMPLETION_PORT_ON_SUCCESS;

use super::super::win32::{Completion, ErrorCode, Handle, Op, Packet, System, Win32Result};
use super::handle::ComHandle;
use super::{check, last_error};
use crate::rt::lock;

/// The key of the alarm's packets.
const ALARM: usize = usize::MAX;

/// Takes charge of what a call that returns null on failure has just returned.
///
/// # Safety
///
/// `handle` is null, or open and nobody else's.
pub(super) unsafe fn own(handle: HANDLE) -> Win32Result<OwnedHandle> {
    // SAFETY: the caller's promise.
    unsafe { HandleOrNull::from_raw_handle(handle) }.try_into().map_err(|_| last_error())
}

/// One kind of operation on one handle.
pub(super) struct Slot {
    key: usize,
    overlapped: UnsafeCell<OVERLAPPED>,
}

// SAFETY: the structure is plain data. It is written only by `Flights::start`, which lets one
// caller in at a time, and then by the system until the operation has ended.
unsafe impl Send for Slot {}
// SAFETY: as above.
unsafe impl Sync for Slot {}

impl Slot {
    pub(super) fn new(key: usize) -> Arc<Self> {
        Arc::new(Self { key, overlapped: UnsafeCell::default() })
    }

    pub(super) fn address(&self) -> *mut OVERLAPPED {
        self.overlapped.get()
    }

    /// The status, and then the count, which the system writes in the opposite order.
    fn outcome(&self) -> (NTSTATUS, usize) {
        let word = |offset| {
            // SAFETY: there is an aligned word there, which only the system may be writing.
            unsafe { AtomicUsize::from_ptr(self.address().wrapping_byte_add(offset).cast()) }
                .load(Ordering::Acquire)
        };
        let status = word(offset_of!(OVERLAPPED, Internal)) as NTSTATUS;
        (status, word(offset_of!(OVERLAPPED, InternalHigh)))
    }
}

/// Keeps alive all that the system may write to, from the start of an operation until its packet
/// has been taken. Operations are found by address, so a packet's pointer is never followed.
#[derive(Default)]
pub(super) struct Flights(Mutex<BTreeMap<usize, Flight>>);

type Flight = (Arc<Slot>, Op, Vec<u8>);

impl Flights {
    /// Has `call` start an operation on a buffer, its length and an OVERLAPPED, all of which stay
    /// valid until it has ended.
    pub(super) fn start(
        &self,
        slot: &Arc<Slot>,
        op: Op,
        mut buffer: Vec<u8>,
        call: impl FnOnce(*mut u8, u32, *mut OVERLAPPED) -> Win32Result<()>,
    ) -> Option<Completion> {
        let (address, mut flights) = (slot.address(), lock(&self.0));
        if flights.contains_key(&address.addr()) {
            return Some(Completion { op, buffer, count: 0, error: Some(ErrorCode::BUSY) });
        }
        let (start, length) = (buffer.as_mut_ptr(), buffer.len().try_into().unwrap_or(u32::MAX));
        let pending = OVERLAPPED { Internal: STATUS_PENDING as usize, ..Default::default() };
        // SAFETY: no operation is using the slot, and the lock keeps others from starting one.
        unsafe { address.write(pending) };
        flights.insert(address.addr(), (slot.clone(), op, buffer));
        // Only the reactor's thread takes this lock, so it can be held while the driver works.
        let error = match call(start, length, address) {
            Err(ErrorCode::IO_PENDING) => return None,
            result => result.err(),
        };
        let (_, op, buffer) = flights.remove(&address.addr())?;
        let count = if error.is_none() { slot.outcome().1 } else { 0 };
        Some(Completion { op, buffer, count, error })
    }

    /// Ends the operation at `address`, if it is ours and has ended.
    ///
    /// The OVERLAPPED is believed, and not the packet. A call that ends at once with a warning
    /// also queues one, as does a careless driver, and the slot may be in use again by then.
    fn finish(&self, address: *mut OVERLAPPED) -> Option<Packet> {
        let mut flights = lock(&self.0);
        let (status, count) = flights.get(&address.addr())?.0.outcome();
        if status == STATUS_PENDING {
            return None;
        }
        let (slot, op, buffer) = flights.remove(&address.addr())?;
        // SAFETY: it only translates a number.
        let error = (status < 0).then(|| ErrorCode(unsafe { RtlNtStatusToDosError(status) }));
        Some(Packet::Completion(slot.key, Completion { op, buffer, count, error }))
    }
}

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
