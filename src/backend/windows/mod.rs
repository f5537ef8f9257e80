//! COM ports, with overlapped I/O on a completion port.
//!
//! | module | its job |
//! | --- | --- |
//! | `com` | `Backend` for a COM port, and what an open applies |
//! | `ports` | the table of open handles: opening, closing, and finishing a dropped port's output |
//! | `device`, `configure`, `control` | the calls that may block, which run on the port's worker |
//! | `reactor` | the one thread that starts and completes overlapped operations, and runs timers |
//! | `channel` | the state that tasks, the worker and the reactor share, and its lock |
//! | `machine`, `input`, `output` | which operations to start, with no I/O and no clock |
//! | `dcb`, `name`, `received`, `pulses`, `retry` | plain rules: settings, names, error marks, line changes, back-off |
//! | `win32`, `sys` | the Win32 calls as traits, and their real implementation |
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
