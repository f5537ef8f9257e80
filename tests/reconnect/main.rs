//! Opening a port again when its device comes back.

#[path = "../common/mod.rs"]
mod common;

mod cable;
mod network;
#[cfg(target_os = "linux")]
mod pty;
