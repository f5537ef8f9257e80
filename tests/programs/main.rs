//! The examples as users run them, and other programs at the far end of a pty.
//!
//! Some of these ask Linux what a program did. `tests/wine` runs the examples on COM ports.

#![cfg(unix)]

#[path = "../common/mod.rs"]
mod common;

#[cfg(target_os = "linux")]
mod child;
mod console;
#[cfg(target_os = "linux")]
mod gateway;
#[cfg(target_os = "linux")]
mod gps;
mod modbus;
mod modem;
mod simple;
#[cfg(target_os = "linux")]
mod stty;
