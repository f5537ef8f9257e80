//! The async port's other calls, each waited for.

use std::io;
use std::time::Duration;

use bytes::BufMut;

use super::SerialPort;
use crate::{Action, Counters, ModemLines, Queue, Rs485, Settings, When};

/// Writes methods that block on their async namesakes.
///
/// One that is `within` a limit fails with `TimedOut` after that: `read_timeout`, or `line_timeout`
/// for a call that may have to wait for the line, `plus` any time that it takes of its own.
macro_rules! waited_for {
    ($(
        $(#[$attribute:meta])*
        fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty
        $(, within $limit:ident $(plus $extra:expr)?)?;
    )*) => {$(
        #[doc = concat!("See [`crate::SerialPort::", stringify!($name), "`].")]
        $(#[doc = bounded_by!($limit)])?
        $(#[$attribute])*
        pub fn $name(&self, $($argument: $type),*) -> io::Result<$result> {
            let limit = None $(.or(self.$limit()) $(.map(|limit| limit.saturating_add($extra)))?)?;
            waiter!($($limit)?)(self, stringify!($name), limit, self.port.$name($($argument),*))
        }
    )*};
}

/// The method that waits for a call with this limit.
macro_rules! waiter {
    (read_timeout) => {
        SerialPort::wait_for_input
    };
    ($(line_timeout)?) => {
        SerialPort::wait
    };
}

macro_rules! bounded_by {
    (read_timeout) => {
        "The [read timeout](Self::set_read_timeout) bounds the whole call, and \
         [`interrupt_reads`](Self::interrupt_reads) ends it."
    };
    (line_timeout) => {
        "The [write timeout](Self::set_write_timeout) bounds its wait for the line."
    };
}

impl SerialPort {
    waited_for! {
        fn configure(settings: &Settings, when: When) -> (), within line_timeout;
        fn set_baud_rate(baud_rate: u32) -> (), within line_timeout;
        fn discard(queue: Queue) -> (), within line_timeout;
        fn flow(action: Action) -> (), within line_timeout;
        fn drain() -> (), within line_timeout;
        fn send_break() -> (), within line_timeout plus crate::port::STANDARD_BREAK;
        fn send_break_for(duration: Duration) -> (), within line_timeout plus duration;
        fn set_break(on: bool) -> (), within line_timeout;
        fn modem_lines() -> ModemLines;
        fn modem_change(since: ModemLines) -> ModemLines, within read_timeout;
        fn set_dtr(level: bool) -> (), within line_timeout;
        fn set_rts(level: bool) -> (), within line_timeout;
        fn set_dtr_rts(dtr: bool, rts: bool) -> (), within line_timeout;
        fn hang_up() -> (), within line_timeout;
        fn counters() -> Counters;
        fn low_latency() -> bool;
        fn set_low_latency(on: bool) -> (), within line_timeout;
        fn rs485() -> Rs485;
        fn set_rs485(mode: &Rs485) -> (), within line_timeout;
        fn read_until_idle(buf: &mut impl BufMut, gap: Duration, limit: usize) -> usize,
            within read_timeout;
        fn read_timed(buf: &mut impl BufMut, min: usize, time: Duration) -> usize,
            within read_timeout;
        #[cfg(unix)]
        fn set_termios(termios: &crate::Termios, when: When) -> (), within line_timeout;
    }

    /// See [`crate::SerialPort::discard_until_quiet`]. [`interrupt_reads`](Self::interrupt_reads) ends it.
    pub fn discard_until_quiet(&self, quiet: Duration, within: Duration) -> io::Result<usize> {
        let call = self.port.discard_until_quiet(quiet, within);
        self.wait_for_input("discard_until_quiet", None, call)
    }

    /// See [`crate::SerialPort::write_with_rts`]. It is bounded as a drain is.
    pub fn write_with_rts(&self, frame: &[u8], level: bool) -> io::Result<()> {
        let frame_time = self
            .within("read the settings", || self.port.last_settings())?
            .time_to_send(frame.len());
        let limit = self.line_timeout().map(|limit| limit.saturating_add(frame_time));
        self.wait("send with RTS", limit, self.port.write_with_rts(frame, level))
    }

    /// The write timeout, plus the time that the output written so far needs on the line.
    fn line_timeout(&self) -> Option<Duration> {
        let timeout = self.confirm_timeout()?;
        // If the port cannot tell, the call that follows fails at once.
        let bytes = self.output_queued().unwrap_or(0) + self.port.may_be_in_device();
        let needed = self
            .within("read the settings", || self.port.last_settings())
            .map(|settings| settings.time_to_send(bytes));
        Some(timeout.saturating_add(needed.unwrap_or_default()))
    }

    /// See [`crate::SerialPort::settings`].
    pub fn settings(&self) -> io::Result<Settings> {
        self.within("read the settings", || self.port.settings())
    }

    /// See [`crate::SerialPort::input_queued`].
    pub fn input_queued(&self) -> io::Result<usize> {
        self.within("count the input", || self.port.input_queued())
    }

    /// See [`crate::SerialPort::output_queued`].
    pub fn output_queued(&self) -> io::Result<usize> {
        self.within("count the output", || self.port.output_queued())
    }

    /// See [`crate::SerialPort::stats`]. It counts for every handle.
    pub fn stats(&self) -> crate::Stats {
        self.port.stats()
    }

    /// See [`crate::SerialPort::set_eof_on_hang_up`]. It holds for every handle.
    pub fn set_eof_on_hang_up(&self, on: bool) {
        self.port.set_eof_on_hang_up(on);
    }

    /// See [`crate::SerialPort::termios`].
    #[cfg(unix)]
    pub fn termios(&self) -> io::Result<crate::Termios> {
        self.port.termios()
    }
}

#[cfg(unix)]
impl std::os::fd::AsFd for SerialPort {
    fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
        self.port.as_fd()
    }
}

/// Lends the handle, on the terms of the [async port](crate::SerialPort#impl-AsHandle-for-SerialPort).
#[cfg(windows)]
impl std::os::windows::io::AsHandle for SerialPort {
    fn as_handle(&self) -> std::os::windows::io::BorrowedHandle<'_> {
        self.port.as_handle()
    }
}

#[cfg(windows)]
impl std::os::windows::io::AsRawHandle for SerialPort {
    fn as_raw_handle(&self) -> std::os::windows::io::RawHandle {
        self.port.as_raw_handle()
    }
}

#[cfg(unix)]
impl std::os::fd::AsRawFd for SerialPort {
    fn as_raw_fd(&self) -> std::os::fd::RawFd {
        self.port.as_raw_fd()
    }
}
