//! Requests and replies, with a device that also speaks unasked.
//!
//! A task, in `driver`, reads and writes the stream. `router` decides where each frame goes and when
//! the next request may be sent, and has no I/O. Callers only add requests to it and collect frames.

mod driver;
mod handle;
mod router;
mod streams;

pub use self::handle::Client;
pub use self::router::Role;
pub use self::streams::{Exchange, Unsolicited};
