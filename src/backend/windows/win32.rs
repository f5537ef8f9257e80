//! The Win32 calls that the back end makes, as traits. `sys` implements each method with one call,
//! and the tests implement them with a stand-in.
//!
//! An overlapped operation takes its buffer by value and gives it back with its completion, so no
//! code above these traits can free or touch memory that the system is using.

use std::io;
use std::path::Path;
use std::time::Duration;

use super::dcb::Dcb;

/// A Win32 error code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ErrorCode(pub(super) u32);

impl ErrorCode {
    pub(super) const INVALID_FUNCTION: Self = Self(1);
    pub(super) const FILE_NOT_FOUND: Self = Self(2);
    pub(super) const PATH_NOT_FOUND: Self = Self(3);
    pub(super) const ACCESS_DENIED: Self = Self(5);
    pub(super) const INVALID_HANDLE: Self = Self(6);
    pub(super) const NOT_READY: Self = Self(21);
    pub(super) const BAD_COMMAND: Self = Self(22);
    pub(super) const GEN_FAILURE: Self = Self(31);
    pub(super) const SHARING_VIOLATION: Self = Self(32);
    pub(super) const NOT_SUPPORTED: Self = Self(50);
    pub(super) const DEV_NOT_EXIST: Self = Self(55);
    pub(super) const INVALID_PARAMETER: Self = Self(87);
    pub(super) const CALL_NOT_IMPLEMENTED: Self = Self(120);
    pub(super) const SEM_TIMEOUT: Self = Self(121);
    pub(super) const INVALID_NAME: Self = Self(123);
    pub(super) const BUSY: Self = Self(170);
    pub(super) const NO_SUCH_DEVICE: Self = Self(433);
    pub(super) const OPERATION_ABORTED: Self = Self(995);
    #[cfg(windows)]
    pub(super) const IO_PENDING: Self = Self(997);
    pub(super) const DEVICE_NOT_CONNECTED: Self = Self(1167);
    pub(super) const NOT_FOUND: Self = Self(1168);
    pub(super) const TIMEOUT: Self = Self(1460);
    pub(super) const DEVICE_REMOVED: Self = Self(1617);

    /// Whether the driver does not know the request. Microsoft's own says `INVALID_PARAMETER`.
    pub(super) fn is_unsupported(self) -> bool {
        matches!(
            self,
            Self::INVALID_FUNCTION
                | Self::NOT_SUPPORTED
                | Self::INVALID_PARAMETER
                | Self::CALL_NOT_IMPLEMENTED
        )
    }

    pub(super) fn is_timeout(self) -> bool {
        matches!(self, Self::SEM_TIMEOUT | Self::TIMEOUT)
    }

    /// Whether the call was aborted or timed out, so that the same call may work next time.
    pub(super) fn is_transient(self) -> bool {
        self == Self::OPERATION_ABORTED || self.is_timeout()
    }
}

impl From<ErrorCode> for io::Error {
    fn from(code: ErrorCode) -> Self {
        Self::from_raw_os_error(code.0 as i32)
    }
}

pub(super) type Win32Result<T> = Result<T, ErrorCode>;

/// An overlapped operation. A port has at most one of each in flight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Op {
    /// ReadFile, for as many bytes as the buffer is long.
    Read,
    /// WriteFile.
    Write,
    /// The request behind ClearCommError, which is a USB transfer on some adapters. It fills in
    /// a [`Status`].
    Status,
    /// The request behind TransmitCommChar, which waits for as long as CTS is low.
    Urgent,
    /// The request behind WaitCommEvent. It fills in a mask of `EV_` bits.
    Events,
}

impl Op {
    pub(super) const ALL: [Self; 5] =
        [Self::Read, Self::Write, Self::Status, Self::Urgent, Self::Events];
}

/// The end of an operation. One that failed or was cancelled may still have moved bytes.
#[derive(Debug)]
pub(super) struct Completion {
    pub(super) op: Op,
    pub(super) buffer: Vec<u8>,
    pub(super) count: usize,
    pub(super) error: Option<ErrorCode>,
}

/// What the completion port delivers. The numbers are the keys that the handles were opened with.
#[derive(Debug)]
pub(super) enum Packet {
    Completion(usize, Completion),
    Posted(usize),
    Alarm,
}

/// The parts of SERIAL_STATUS that matter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Status {
    /// The kinds of error since the last status, as `SERIAL_ERROR_` bits.
    pub(super) errors: u32,
    pub(super) input: usize,
    /// This includes what is left of a write in flight.
    pub(super) output: usize,
}

impl Status {
    pub(super) const SIZE: usize = 20;
    pub(super) const BREAK: u32 = 0x01;
    pub(super) const FRAMING: u32 = 0x02;
    pub(super) const OVERRUN: u32 = 0x04;
    pub(super) const QUEUE_OVERRUN: u32 = 0x08;
    pub(super) const PARITY: u32 = 0x10;

    pub(super) fn parse(bytes: &[u8]) -> Self {
        let [errors, _, input, output] = words(bytes);
        Self { errors, input: input as usize, output: output as usize }
    }
}

/// The first ULONGs of a driver's answer. Those that it left out are zero.
pub(super) fn words<const N: usize>(bytes: &[u8]) -> [u32; N] {
    std::array::from_fn(|index| {
        let word = bytes.get(index * 4..).and_then(<[u8]>::first_chunk);
        word.map_or(0, |word| u32::from_le_bytes(*word))
    })
}

/// For CTS, DSR, DCD and RI, the `MS_` bits of the modem status and the `EV_` bits of a change.
pub(super) const LINE_LEVELS: [u32; 4] = [0x10, 0x20, 0x80, 0x40];
pub(super) const LINE_EVENTS: [u32; 4] = [0x08, 0x10, 0x20, 0x100];

/// A call that changes something in the driver, and returns no data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Request {
    CommState(Dcb),
    /// Has reads end on their first byte, or after this many milliseconds, and writes never time out.
    Timeouts(u32),
    /// Recommends sizes for the driver's input and output queues.
    QueueSize(u32, u32),
    Dtr(bool),
    Rts(bool),
    Break(bool),
    /// Acts as if a STOP or a START had arrived.
    Paused(bool),
    PurgeInput,
    PurgeOutput,
    /// Chooses what `Op::Events` waits for, and ends one that is waiting.
    EventMask(u32),
    /// Has line errors put into the input, after this byte. Zero turns that off.
    Escape(u8),
}

/// An open port. Dropping it closes it, which may block, as may all but `start` and `cancel`.
pub(super) trait Handle: Send + Sync {
    /// Starts `op`. Returns its completion if it finished at once; otherwise that comes as a
    /// packet.
    fn start(&self, op: Op, buffer: Vec<u8>) -> Option<Completion>;

    /// CancelIoEx. The packet of `op` still comes, and may report success.
    fn cancel(&self, op: Op);

    fn request(&self, request: Request) -> Win32Result<()>;

    fn comm_state(&self) -> Win32Result<Dcb>;

    fn status(&self) -> Win32Result<Status>;

    /// The inputs, as [`LINE_LEVELS`].
    fn modem_status(&self) -> Win32Result<u32>;

    /// The levels of DTR and RTS.
    fn outputs(&self) -> Win32Result<(bool, bool)>;

    /// The counts of bytes received and sent, framing errors, overruns, queue overruns and parity errors.
    fn statistics(&self) -> Win32Result<[u32; 6]>;

    #[cfg(windows)]
    fn raw(&self) -> std::os::windows::io::RawHandle;
}

/// A completion port with an alarm clock.
pub(super) trait System: Send + Sync {
    /// Opens `path` for overlapped I/O whose packets bear `key`. May block.
    fn open(&self, path: &Path, key: usize) -> Win32Result<Box<dyn Handle>>;

    /// Blocks until there is a packet. They come in the order in which they were queued.
    fn wait(&self) -> Packet;

    fn post(&self, key: usize);

    /// Queues a `Packet::Alarm` after this long. It replaces any alarm that has not yet rung.
    fn set_alarm(&self, after: Duration);
}
