//! Serving a port to the network: raw, with Telnet, or with RFC 2217.
//!
//! [`serve`] lends a port to one RFC 2217 client. [`Server`] does all the rest. The other
//! direction needs nothing from this module: see
//! [`Builder::allow_network`](crate::Builder::allow_network).

mod buffer;
mod changes;
mod client;
mod hub;
mod link;
mod reports;
mod requests;
mod server;
mod session;
mod stats;
mod streams;

pub use self::server::{Server, serve};
pub use self::session::{Session, SessionHandle};
pub use self::stats::SessionStats;
pub use crate::backend::net::telnet::Protocol;
