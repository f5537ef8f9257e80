//! `stopbit term`, and the `term` example.

mod close;
mod commands;
mod example;
mod interactive;
mod keyboard;
mod options;
mod outbox;
mod piped;
mod session;
mod start;

pub use self::example::term_example;
pub use self::options::Args;
pub use self::start::run;
