//! COM ports, with overlapped I/O on a completion port.
//!
//! | module | its job |
//! | --- | --- |
//! | `com`, `ports` | the contract; opening, closing and seeing a dropped port's output off |
//! | `device`, `configure`, `control` | the calls that may block, on a worker |
//! | `reactor`, `channel` | the thread that serves every port, and its meeting with tasks |
//! | `machine`, `input`, `output` | which operations to start, with no I/O and no clock |
//! | `dcb`, `name`, `received`, `pulses`, `retry` | rules |
//! | `win32`, `sys` | what is asked of Windows, and the Win32 calls that answer |
//!
//! All but `sys` is built for the tests on every system, and runs there against a stand-in.

mod channel;
mod com;
mod configure;
mod control;
mod dcb;
mod device;
mod input;
#[cfg(feature = "discovery")]
pub(crate) mod listing;
mod machine;
mod name;
mod output;
mod ports;
mod pulses;
mod reactor;
mod received;
mod retry;
#[cfg(windows)]
pub(crate) mod sys;
#[cfg(test)]
mod tests;
mod win32;

#[cfg(windows)]
pub(super) use self::sys::open;
