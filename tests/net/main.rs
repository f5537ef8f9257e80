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
#[cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
mod tls;
mod together;
mod unread;
