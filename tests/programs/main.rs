//! The examples as users run them, and other programs at the far end of a pty.

#[path = "../common/mod.rs"]
mod common;

mod child;
mod gateway;
mod gps;
mod modbus;
mod modem;
mod simple;
mod term;
