//! `stopbit serve`, and the `gateway` example, which is the same service with a shorter command line.

mod command;
mod config;
mod device;
mod gateway;
mod hold;
mod listener;
mod service;
mod sessions;
mod spec;
mod status;
mod stop;

pub use self::command::{Args, run};
pub use self::gateway::gateway_example;
