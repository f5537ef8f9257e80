//! The memory of the overlapped operations that are in flight.

use std::cell::UnsafeCell;
use std::collections::BTreeMap;
use std::mem::offset_of;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use windows_sys::Win32::Foundation::{NTSTATUS, RtlNtStatusToDosError, STATUS_PENDING};
use windows_sys::Win32::System::IO::OVERLAPPED;

use super::super::win32::{Completion, ErrorCode, Op, Packet, Win32Result};
use crate::rt::lock;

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
    pub(super) fn finish(&self, address: *mut OVERLAPPED) -> Option<Packet> {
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
