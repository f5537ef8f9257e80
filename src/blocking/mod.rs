//! A port for code that has no runtime.
//!
//! [`SerialPort`] here is the async port, with each call waited for. It opens the same paths and
//! keeps the same promises, except that it blocks the thread that calls it. The first open starts
//! one background thread for the process, which waits for events and timers. Controls that may
//! block run on a worker, as they do for the async port.
//!
//! It works inside a runtime too, where it stops that thread's other tasks as any blocking call
//! does.
//!
//! # Examples
//!
//! Asking a device a question:
//!
//! ```no_run
//! use std::io::{BufRead, BufReader, Write};
//! use std::time::Duration;
//!
//! let mut port = stopbit::blocking::SerialPort::open("/dev/ttyUSB0", 115_200)?;
//! port.set_read_timeout(Some(Duration::from_secs(1)))?;
//! port.write_all(b"AT\r")?;
//! let mut reply = String::new();
//! BufReader::new(&port).read_line(&mut reply)?;
//! # Ok::<(), std::io::Error>(())
//! ```

#[cfg(feature = "capture")]
mod capture;
mod controls;
mod interrupt;
mod port;
mod runtime;

use std::io;

pub use self::port::SerialPort;
use crate::discovery::{self, PortInfo};

/// Lists the serial ports that are present, as [`discovery::list`] does.
pub fn list() -> io::Result<Vec<PortInfo>> {
    crate::rt::block_on(discovery::list())
}
