//! The code of the `stopbit` command. It is a library only so that the examples can share it, and
//! has no stable API. To use serial ports from Rust, depend on the `stopbit` crate.

#![deny(unsafe_code)]

mod args;
mod command;
mod log;
mod manual;
mod message;
mod program;
#[allow(unsafe_code)]
mod sys;

pub use self::command::main;
