//! The ioctls of `linux/serial.h`: counters, the transmitter's state, latency and RS-485.

use std::io;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use nix::libc::{c_int, c_uint, c_ulong, c_ushort};

use crate::backend::unix::sys::ioctl::requests;
use crate::backend::unix::sys::rules;
use crate::{Counters, Rs485};

/// Android's libc bindings lack these, and all of its architectures use the generic numbers.
#[cfg(target_os = "android")]
mod code {
    pub const TIOCGSERIAL: u32 = 0x541e;
    pub const TIOCSSERIAL: u32 = 0x541f;
    pub const TIOCGRS485: u32 = 0x542e;
    pub const TIOCSRS485: u32 = 0x542f;
    pub const TIOCSERGETLSR: u32 = 0x5459;
    pub const TIOCGICOUNT: u32 = 0x545d;
}
#[cfg(target_os = "linux")]
use nix::libc as code;

requests! {
    TIOCGSERIAL: Serial = code::TIOCGSERIAL;
    TIOCSSERIAL: Serial = code::TIOCSSERIAL;
    TIOCGRS485: RawRs485 = code::TIOCGRS485;
    TIOCSRS485: RawRs485 = code::TIOCSRS485;
    TIOCSERGETLSR: c_uint = code::TIOCSERGETLSR;
    TIOCGICOUNT: Counts = code::TIOCGICOUNT;
}

pub(crate) fn transmitter_empty(fd: BorrowedFd<'_>) -> io::Result<bool> {
    const TIOCSER_TEMT: c_uint = 1;
    Ok(TIOCSERGETLSR.get(fd)? & TIOCSER_TEMT != 0)
}

/// `struct serial_icounter_struct`.
#[derive(Default)]
#[repr(C)]
struct Counts {
    cts: u32,
    dsr: u32,
    rng: u32,
    dcd: u32,
    rx: u32,
    tx: u32,
    frame: u32,
    overrun: u32,
    parity: u32,
    brk: u32,
    buf_overrun: u32,
    reserved: [u32; 9],
}

pub(crate) fn counters(fd: BorrowedFd<'_>) -> io::Result<Counters> {
    let counts = TIOCGICOUNT.get(fd)?;
    Ok(Counters {
        received: counts.rx,
        sent: counts.tx,
        framing_errors: counts.frame,
        parity_errors: counts.parity,
        overruns: counts.overrun,
        buffer_overruns: counts.buf_overrun,
        breaks: counts.brk,
    })
}

pub(in crate::backend::unix::sys) fn modem_edges(fd: BorrowedFd<'_>) -> [u32; 4] {
    let counts = TIOCGICOUNT.get(fd).unwrap_or_default();
    [counts.cts, counts.dsr, counts.dcd, counts.rng]
}

/// `struct serial_struct`. All but `flags` goes back as it came.
#[derive(Default)]
#[repr(C)]
struct Serial {
    chip: c_int,
    line_port_irq: [c_int; 3],
    flags: c_int,
    fifo_and_divisor: [c_int; 2],
    baud_base: c_int,
    close_delay: c_ushort,
    io_type: u8,
    reserved: u8,
    hub6: c_int,
    closing_waits: [c_ushort; 2],
    iomem_base: usize,
    iomem_reg_shift: c_ushort,
    port_high: c_uint,
    iomap_base: c_ulong,
}

const _: () = assert!(size_of::<Serial>() == if size_of::<usize>() == 8 { 72 } else { 60 });

/// The speed that a UART reporting `speed` really runs at, where that can be known.
pub(crate) fn real_speed(fd: BorrowedFd<'_>, speed: u32) -> Option<u32> {
    let serial = TIOCGSERIAL.get(fd).ok()?;
    rules::pc_uart_speed(serial.chip, serial.io_type, serial.baud_base, speed)
}

const ASYNC_LOW_LATENCY: c_int = 1 << 13;

pub(crate) fn low_latency(fd: BorrowedFd<'_>) -> io::Result<bool> {
    Ok(TIOCGSERIAL.get(fd)?.flags & ASYNC_LOW_LATENCY != 0)
}

pub(crate) fn set_low_latency(fd: BorrowedFd<'_>, on: bool) -> io::Result<()> {
    let mut serial = TIOCGSERIAL.get(fd)?;
    serial.flags = serial.flags & !ASYNC_LOW_LATENCY | if on { ASYNC_LOW_LATENCY } else { 0 };
    TIOCSSERIAL.call(fd, serial).map(drop)
}

/// `struct serial_rs485`.
#[derive(Debug, Default, PartialEq)]
#[repr(C)]
struct RawRs485 {
    flags: u32,
    delay_before_ms: u32,
    delay_after_ms: u32,
    addresses_and_padding: [u32; 5],
}

impl RawRs485 {
    const ENABLED: u32 = 1;
    const RTS_ON_SEND: u32 = 1 << 1;
    const RTS_AFTER_SEND: u32 = 1 << 2;
    const RX_DURING_TX: u32 = 1 << 4;
    const TERMINATE_BUS: u32 = 1 << 5;

    fn decode(&self) -> Rs485 {
        Rs485 {
            enabled: self.flags & Self::ENABLED != 0,
            // With neither flag or both, the kernel falls back on RTS_ON_SEND.
            rts_on_send: self.flags & (Self::RTS_ON_SEND | Self::RTS_AFTER_SEND)
                != Self::RTS_AFTER_SEND,
            receive_while_sending: self.flags & Self::RX_DURING_TX != 0,
            terminate_bus: self.flags & Self::TERMINATE_BUS != 0,
            delay_before_send: Duration::from_millis(self.delay_before_ms.into()),
            delay_after_send: Duration::from_millis(self.delay_after_ms.into()),
        }
    }

    /// Keeps the flags and addresses that `Rs485` has no field for.
    fn with(mut self, mode: &Rs485) -> Self {
        for (flag, on) in [
            (Self::ENABLED, mode.enabled),
            (Self::RTS_ON_SEND, mode.rts_on_send),
            (Self::RTS_AFTER_SEND, !mode.rts_on_send),
            (Self::RX_DURING_TX, mode.receive_while_sending),
            (Self::TERMINATE_BUS, mode.terminate_bus),
        ] {
            self.flags = self.flags & !flag | if on { flag } else { 0 };
        }
        self.delay_before_ms = Rs485::whole_millis(mode.delay_before_send);
        self.delay_after_ms = Rs485::whole_millis(mode.delay_after_send);
        self
    }
}

pub(crate) fn rs485(fd: BorrowedFd<'_>) -> io::Result<Rs485> {
    Ok(TIOCGRS485.get(fd)?.decode())
}

pub(crate) fn set_rs485(fd: BorrowedFd<'_>, mode: &Rs485) -> io::Result<()> {
    TIOCSRS485.call(fd, TIOCGRS485.get(fd)?.with(mode)).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn enabling_rs485_keeps_the_boards_polarity_and_addressing() {
        let board = |flags, delay_after_ms| RawRs485 {
            flags,
            delay_before_ms: 3,
            delay_after_ms,
            addresses_and_padding: [0x0201, 0, 0, 0, 0],
        };
        let mut mode = board(0b1100_0100, 0).decode();
        assert!(!mode.enabled && !mode.rts_on_send);
        mode.enabled = true;
        mode.delay_after_send = Duration::from_micros(1001);
        assert_eq!(board(0b1100_0100, 0).with(&mode), board(0b1100_0101, 2));
    }
}
