//! Ports on the network, against scripted peers and against each other. All is on loopback.

#[path = "../common/mod.rs"]
mod common;

mod client;
mod closing;
mod drains;
#[cfg(target_os = "linux")]
mod gateway;
mod habits;
mod limits;
mod raw;
mod script;
mod server;
mod sessions;
mod settings;
mod streams;
mod telnet;
mod together;
mod unread;
