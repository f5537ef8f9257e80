//! The operating system. All `unsafe`, nix, libc and `cfg(target_os)` are in here.
//!
//! # Contract
//!
//! - Functions take a `BorrowedFd` of a non-blocking terminal, and give out `OwnedFd`s that are
//!   non-blocking and closed on exec.
//! - EINTR is retried. Any other failure is an `io::Error` that holds the errno and, but for
//!   reads and writes, the call's name. `Fault::of` says what the errno means.
//!   What a platform lacks is an `Unsupported` error, never a success.
//! - These never wait for a device: `read`, `write`, `write_vectored`, `termios`,
//!   `input_queued`, `output_queued`, `transmitter_empty`, `hung_up`, `kind`, `lock`, `unlock`
//!   and `Timer`. The first five do wait for a kernel lock that `set_termios`, `discard` and
//!   `set_rs485` hold while they talk to a USB device, so callers keep the two groups apart.
//!   On a UART, ioctls also wait for the few register writes of a change.
//!   Where [`Kind::takes_one_ioctl_at_a_time`], each ioctl waits for any other.
//! - Everything else may wait for seconds, as may closing a descriptor. `drain` and `set_break`
//!   wait without limit while output is stalled.
//!
//! `linux` and `bsd` export the same names, and one of them is chosen here. `rules` holds what
//! can be decided without a system call, so that every platform's rules are tested on all.

#![allow(unsafe_code)]

#[cfg(any(target_os = "macos", target_os = "freebsd"))]
#[path = "bsd/mod.rs"]
mod platform;
#[cfg(any(target_os = "linux", target_os = "android"))]
#[path = "linux/mod.rs"]
mod platform;
#[cfg(not(any(
    target_os = "linux",
    target_os = "android",
    target_os = "macos",
    target_os = "freebsd"
)))]
compile_error!("stopbit supports Linux, Android, macOS and FreeBSD");

mod errno;
mod flags;
mod io;
mod ioctl;
mod line;
mod lock;
pub(crate) mod nodes;
mod open;
mod pty;
mod rules;
mod shared_fd;
mod types;

pub(crate) use self::errno::Fault;
pub(crate) use self::flags::{cooks_more, decode, encode, input_mode, with_wire_of};
#[cfg(feature = "blocking")]
pub(crate) use self::io::block_for_input;
pub(crate) use self::io::{
    Registered, close_discards_output, device_number, has_input, has_room, no_terminal,
    poll_is_reliable, read, register_terminal, write, write_vectored,
};
pub(crate) use self::line::{
    check_modem, counts_output, discard, drain, flow, flow_char, input_known, input_queued,
    modem_lines, output_queued, set_break, set_modem_lines,
};
pub(crate) use self::lock::{Lock, Locking, lock, unlock};
pub(crate) use self::open::{adopt, open, set_blocking};
#[cfg(all(target_os = "macos", feature = "discovery"))]
pub(crate) use self::platform::serial_clients;
#[cfg(feature = "discovery")]
pub(crate) use self::platform::{FolderWatch, SYSFS};
pub(crate) use self::platform::{
    HangUpWatch, PtyWatch, Timer, closed, counters, has_line_discipline, hung_up, identify, kind,
    link_is_up, low_latency, real_speed, rs485, set_low_latency, set_rs485, set_termios,
    slave_hung_up, termios, transmitter_empty,
};
pub(crate) use self::pty::{open_pty, set_controlling_terminal};
pub(crate) use self::shared_fd::SharedFd;
#[cfg(all(any(target_os = "macos", test), feature = "discovery"))]
pub(crate) use self::types::RegistryEntry;
pub(crate) use self::types::{Flags, Identity, InputMode, Kind};
