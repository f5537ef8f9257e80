//! Threads and locks. Nothing here knows what a serial port is.

mod process;
mod sync;
mod thread;
mod worker;

pub(crate) use self::process::PerProcess;
pub(crate) use self::sync::lock;
pub(crate) use self::thread::{block_on, spawn};
pub(crate) use self::worker::{Reply, Worker};
