//! The code of the `stopbit` command. It is a library only so that the examples can share it, and
//! has no stable API. To use serial ports from Rust, depend on the `stopbit` crate.

#![deny(unsafe_code)]

mod args;
mod board;
mod child;
mod command;
mod connect;
mod detect;
mod exec;
mod list;
mod log;
mod manual;
mod message;
mod program;
#[cfg(unix)]
mod pty;
mod reset;
mod screen;
mod serve;
mod show;
#[allow(unsafe_code)]
mod sys;
mod term;

pub use self::command::main;
pub use self::reset::reset_example;
pub use self::serve::gateway_example;
pub use self::term::term_example;
