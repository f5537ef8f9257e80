//! `when_away = "hold"`: a raw bridge whose client stays connected while the device is away.
//!
//! A session of the library ends with its port. Here a client's bytes are kept apart from the port,
//! so that they outlast it.

mod bridge;
mod client;

pub use self::bridge::run;
