//! Threads and locks. Nothing here knows what a serial port is.

#[cfg(any(feature = "blocking", feature = "net"))]
mod background;
mod deadline;
mod exit;
mod lock;
mod process;
mod race;
pub(crate) mod sync;
#[allow(unsafe_code)]
mod sys;
mod thread;
mod worker;

#[cfg(any(feature = "blocking", feature = "net"))]
pub(crate) use self::background::Background;
pub(crate) use self::deadline::later;
pub(crate) use self::exit::at_exit;
pub(crate) use self::lock::lock;
pub(crate) use self::process::PerProcess;
pub(crate) use self::race::race;
pub(crate) use self::thread::{block_on, spawn};
pub(crate) use self::worker::{Reply, Worker};
