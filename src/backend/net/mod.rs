//! Ports on a terminal server, over RFC 2217, Telnet or raw TCP.
//!
//! A [`Connection`](connection::Connection) holds the stream and all that is known of it, under one
//! lock. Three parties use it:
//!
//! - The caller's reads and writes, which never block. A write goes straight to the stream.
//! - The connection [`task`], on the background runtime. It reads the stream whether or not the
//!   caller does, so that answers, notices and hang-ups are seen in time.
//! - Controls, which run on the connection's own worker and wait there for their answers.

mod closing;
mod connection;
mod controls;
mod exchange;
pub(crate) mod fields;
mod inbox;
mod opening;
mod outbox;
mod port;
mod remote;
mod settings;
mod socket;
mod state;
#[allow(unsafe_code)]
mod sys;
mod task;
pub(crate) mod telnet;
mod transport;
mod url;

pub(super) use self::opening::open;
pub(crate) use self::opening::open_stream;
pub(crate) use self::transport::Stream;
