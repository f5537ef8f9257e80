//! The calls on an open port.

use std::fs::{File, OpenOptions};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, RawHandle};
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::Arc;

use windows_sys::Win32::Devices::Communication::{
    CLRDTR, CLRRTS, COMMTIMEOUTS, ClearCommBreak, DCB, EscapeCommFunction, GetCommModemStatus,
    GetCommState, PURGE_RXABORT, PURGE_RXCLEAR, PURGE_TXABORT, PURGE_TXCLEAR, PurgeComm, SETDTR,
    SETRTS, SETXOFF, SETXON, SetCommBreak, SetCommMask, SetCommState, SetCommTimeouts, SetupComm,
};
use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_OVERLAPPED, ReadFile, WriteFile};
use windows_sys::Win32::System::IO::{
    CancelIoEx, DeviceIoControl, GetOverlappedResult, OVERLAPPED,
};
use windows_sys::Win32::System::Threading::CreateEventW;

use super::super::dcb::Dcb;
use super::super::win32::{Completion, ErrorCode, Handle, Op, Request, Status, Win32Result, words};
use super::flights::{Flights, Slot};
use super::result::{check, own};

/// The code of a serial driver's request, as ntddser.h makes it. All of them are buffered.
const fn ctl_code(function: u32) -> u32 {
    (0x1b << 16) | (function << 2)
}

const IMMEDIATE_CHAR: u32 = ctl_code(6);
const WAIT_ON_MASK: u32 = ctl_code(18);
const GET_COMMSTATUS: u32 = ctl_code(27);
const GET_DTRRTS: u32 = ctl_code(30);
const LSRMST_INSERT: u32 = ctl_code(31);
const GET_STATS: u32 = ctl_code(35);

pub(super) struct ComHandle {
    file: File,
    slots: [Arc<Slot>; Op::ALL.len()],
    flights: Arc<Flights>,
}

impl ComHandle {
    pub(super) fn open(path: &Path, key: usize, flights: Arc<Flights>) -> Win32Result<Self> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).share_mode(0).custom_flags(FILE_FLAG_OVERLAPPED);
        let code = |error: std::io::Error| error.raw_os_error().map(|code| ErrorCode(code as u32));
        let file =
            options.open(path).map_err(|error| code(error).unwrap_or(ErrorCode::INVALID_NAME))?;
        Ok(Self { file, slots: Op::ALL.map(|_| Slot::new(key)), flights })
    }

    /// Makes a request that has no function of its own, and waits for the answer.
    fn ioctl(&self, code: u32, input: &[u8], output: &mut [u8]) -> Win32Result<()> {
        // SAFETY: the attributes and the name may be null.
        let event = unsafe { CreateEventW(null(), 1, 0, null()) };
        // SAFETY: it has just been made.
        let event = unsafe { own(event) }?;
        // The low bit keeps the completion away from the completion port.
        let tagged = event.as_raw_handle().map_addr(|address| address | 1);
        let mut overlapped = OVERLAPPED { hEvent: tagged, ..Default::default() };
        let (overlapped, mut count) = (&raw mut overlapped, 0);
        let (from_length, to_length) = (input.len() as u32, output.len() as u32);
        let from = if input.is_empty() { null() } else { input.as_ptr().cast() };
        let to = if output.is_empty() { null_mut() } else { output.as_mut_ptr().cast() };
        // SAFETY: the buffers have those lengths, and all outlives the request, which is waited for.
        match check(unsafe {
            DeviceIoControl(
                self.raw(),
                code,
                from,
                from_length,
                to,
                to_length,
                &mut count,
                overlapped,
            )
        }) {
            Err(ErrorCode::IO_PENDING) => {
                // SAFETY: the structure is that of the pending request.
                check(unsafe { GetOverlappedResult(self.raw(), overlapped, &mut count, 1) })
            }
            result => result,
        }?;
        // Some drivers answer a request that they do not know with success, and nothing else.
        if count == 0 && to_length > 0 { Err(ErrorCode::NOT_SUPPORTED) } else { Ok(()) }
    }

    fn set_state(&self, dcb: Dcb) -> Win32Result<()> {
        let dcb = DCB {
            DCBlength: size_of::<DCB>() as u32,
            BaudRate: dcb.baud_rate,
            _bitfield: dcb.flags,
            XonLim: dcb.xon_limit,
            XoffLim: dcb.xoff_limit,
            ByteSize: dcb.byte_size,
            Parity: dcb.parity,
            StopBits: dcb.stop_bits,
            XonChar: dcb.xon_char as _,
            XoffChar: dcb.xoff_char as _,
            ErrorChar: dcb.error_char as _,
            EofChar: dcb.eof_char as _,
            EvtChar: dcb.event_char as _,
            ..Default::default()
        };
        // SAFETY: the block is read during the call.
        check(unsafe { SetCommState(self.raw(), &dcb) })
    }

    fn set_timeouts(&self, read_millis: u32) -> Win32Result<()> {
        let timeouts = COMMTIMEOUTS {
            ReadIntervalTimeout: u32::MAX,
            ReadTotalTimeoutMultiplier: u32::MAX,
            ReadTotalTimeoutConstant: read_millis,
            ..Default::default()
        };
        // SAFETY: the timeouts are read during the call.
        check(unsafe { SetCommTimeouts(self.raw(), &timeouts) })
    }
}

impl Handle for ComHandle {
    fn start(&self, op: Op, buffer: Vec<u8>) -> Option<Completion> {
        let (handle, none) = (self.raw(), null_mut());
        self.flights.start(&self.slots[op as usize], op, buffer, |buffer, length, overlapped| {
            let (code, from_length, to_length) = match op {
                Op::Read => {
                    // SAFETY: `Flights` keeps the buffer and the structure until the operation has ended.
                    return check(unsafe { ReadFile(handle, buffer, length, none, overlapped) });
                }
                Op::Write => {
                    // SAFETY: as above.
                    return check(unsafe { WriteFile(handle, buffer, length, none, overlapped) });
                }
                Op::Status => (GET_COMMSTATUS, 0, length),
                Op::Urgent => (IMMEDIATE_CHAR, length, 0),
                Op::Events => (WAIT_ON_MASK, 0, length),
            };
            let (buffer, mut count) = (buffer.cast(), 0);
            // SAFETY: as above. The count is written only during the call.
            check(unsafe {
                DeviceIoControl(
                    handle,
                    code,
                    buffer,
                    from_length,
                    buffer,
                    to_length,
                    &mut count,
                    overlapped,
                )
            })
        })
    }

    fn cancel(&self, op: Op) {
        // It fails if the operation has ended already, and then its packet is on the way.
        // SAFETY: the address is only compared.
        unsafe { CancelIoEx(self.raw(), self.slots[op as usize].address()) };
    }

    fn request(&self, request: Request) -> Win32Result<()> {
        let handle = self.raw();
        // SAFETY: the handle is open, and no pointer is passed.
        let escape = |function| unsafe { EscapeCommFunction(handle, function) };
        // SAFETY: as above.
        let purge = |flags| unsafe { PurgeComm(handle, flags) };
        check(match request {
            Request::CommState(dcb) => return self.set_state(dcb),
            Request::Timeouts(read_millis) => return self.set_timeouts(read_millis),
            Request::Escape(byte) => return self.ioctl(LSRMST_INSERT, &[byte], &mut []),
            Request::Dtr(level) => escape(if level { SETDTR } else { CLRDTR }),
            Request::Rts(level) => escape(if level { SETRTS } else { CLRRTS }),
            Request::Paused(paused) => escape(if paused { SETXOFF } else { SETXON }),
            Request::PurgeInput => purge(PURGE_RXABORT | PURGE_RXCLEAR),
            Request::PurgeOutput => purge(PURGE_TXABORT | PURGE_TXCLEAR),
            // SAFETY: as above.
            Request::QueueSize(input, output) => unsafe { SetupComm(handle, input, output) },
            // SAFETY: as above.
            Request::Break(true) => unsafe { SetCommBreak(handle) },
            // SAFETY: as above.
            Request::Break(false) => unsafe { ClearCommBreak(handle) },
            // SAFETY: as above.
            Request::EventMask(mask) => unsafe { SetCommMask(handle, mask) },
        })
    }

    fn comm_state(&self) -> Win32Result<Dcb> {
        let mut dcb = DCB { DCBlength: size_of::<DCB>() as u32, ..Default::default() };
        // SAFETY: the block is written during the call.
        check(unsafe { GetCommState(self.raw(), &mut dcb) })?;
        Ok(Dcb {
            baud_rate: dcb.BaudRate,
            flags: dcb._bitfield,
            xon_limit: dcb.XonLim,
            xoff_limit: dcb.XoffLim,
            byte_size: dcb.ByteSize,
            parity: dcb.Parity,
            stop_bits: dcb.StopBits,
            xon_char: dcb.XonChar as _,
            xoff_char: dcb.XoffChar as _,
            error_char: dcb.ErrorChar as _,
            eof_char: dcb.EofChar as _,
            event_char: dcb.EvtChar as _,
        })
    }

    fn status(&self) -> Win32Result<Status> {
        let mut answer = [0; Status::SIZE];
        self.ioctl(GET_COMMSTATUS, &[], &mut answer).map(|()| Status::parse(&answer))
    }

    fn modem_status(&self) -> Win32Result<u32> {
        let mut levels = 0;
        // SAFETY: the levels are written during the call.
        check(unsafe { GetCommModemStatus(self.raw(), &mut levels) }).map(|()| levels)
    }

    fn outputs(&self) -> Win32Result<(bool, bool)> {
        let mut answer = [0; 4];
        self.ioctl(GET_DTRRTS, &[], &mut answer).map(|()| (answer[0] & 1 != 0, answer[0] & 2 != 0))
    }

    fn statistics(&self) -> Win32Result<[u32; 6]> {
        let mut answer = [0; 24];
        self.ioctl(GET_STATS, &[], &mut answer).map(|()| words(&answer))
    }

    fn raw(&self) -> RawHandle {
        self.file.as_raw_handle()
    }
}
