//! The async port's other calls, each waited for.

use std::io;
use std::time::Duration;

use bytes::BufMut;

use super::SerialPort;
use crate::{Action, Counters, ModemLines, Queue, Rs485, Settings, When};

/// The least time that a device, or a server, is given to confirm the end of its output.
const MOMENT: Duration = Duration::from_secs(1);

/// Writes methods that block on their namesakes: after a [drain](SerialPort::drain) if `$drain`
/// holds, and within the timeout that `$limit` returns.
macro_rules! waited_for {
    ($(
        $(#[$attribute:meta])*
        fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty
        $(, drains if $drain:expr)? $(, within $limit:ident)?;
    )*) => {$(
        #[doc = concat!("See [`crate::SerialPort::", stringify!($name), "`].")]
        $(#[doc = concat!("[`", stringify!($limit), "`](Self::", stringify!($limit), ") bounds the whole call.")])?
        $(#[$attribute])*
        pub fn $name(&self, $($argument: $type),*) -> io::Result<$result> {
            $(if $drain {
                self.drain()?;
            })?
            let limit = None $(.or(self.$limit()))?;
            self.wait(stringify!($name), limit, self.port.$name($($argument),*))
        }
    )*};
}

impl SerialPort {
    waited_for! {
        fn configure(settings: &Settings, when: When) -> (), drains if when != When::Now;
        fn set_baud_rate(baud_rate: u32) -> (), drains if true;
        fn discard(queue: Queue) -> ();
        fn flow(action: Action) -> ();
        fn send_break() -> (), drains if true;
        fn send_break_for(duration: Duration) -> (), drains if true;
        fn set_break(on: bool) -> (), drains if on;
        fn modem_lines() -> ModemLines;
        fn modem_change(since: ModemLines) -> ModemLines, within read_timeout;
        fn set_dtr(level: bool) -> ();
        fn set_rts(level: bool) -> ();
        fn set_dtr_rts(dtr: bool, rts: bool) -> ();
        fn hang_up() -> ();
        fn counters() -> Counters;
        fn low_latency() -> bool;
        fn set_low_latency(on: bool) -> ();
        fn rs485() -> Rs485;
        fn set_rs485(mode: &Rs485) -> ();
        fn read_until_idle(buf: &mut impl BufMut, gap: Duration, limit: usize) -> usize,
            within read_timeout;
        fn read_timed(buf: &mut impl BufMut, min: usize, time: Duration) -> usize,
            within read_timeout;
        fn discard_until_quiet(quiet: Duration, within: Duration) -> usize;
        #[cfg(unix)]
        fn set_termios(termios: &crate::Termios, when: When) -> (), drains if when != When::Now;
    }

    /// See [`crate::SerialPort::drain`], and [`set_write_timeout`](Self::set_write_timeout).
    pub fn drain(&self) -> io::Result<()> {
        self.wait("drain", self.time_for_output(0)?, self.port.drain())
    }

    /// See [`crate::SerialPort::write_with_rts`]. It is bounded as a drain is.
    pub fn write_with_rts(&self, frame: &[u8], level: bool) -> io::Result<()> {
        let limit = self.time_for_output(frame.len())?;
        self.wait("send with RTS", limit, self.port.write_with_rts(frame, level))
    }

    /// The write timeout, beyond the time that the output and `more` bytes need.
    fn time_for_output(&self, more: usize) -> io::Result<Option<Duration>> {
        let Some(timeout) = self.write_timeout() else {
            return Ok(None);
        };
        let bytes = self.output_queued()? + self.port.may_be_in_device() + more;
        Ok(Some(timeout.max(MOMENT).saturating_add(self.settings()?.time_to_send(bytes))))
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
