//! `stopbit detect`.

mod command;
mod sample;
mod search;

pub use self::command::{Args, run};
