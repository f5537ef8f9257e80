//! Drivers that were written for other crates, on stopbit's ports.

mod blocking_port;
#[path = "../common/mod.rs"]
mod common;
mod embedded;
mod ends;
mod sds011_driver;
mod serialport_trait;
