//! Talking to devices: asking something, and getting the reply that belongs to it.
//!
//! | the device | use |
//! | --- | --- |
//! | has a prompt: a bootloader, a shell, a REPL | [`Console`] |
//!
//! None of them knows any protocol. Their time limits run on tokio's clock, so the runtime must be
//! built with `enable_time()`, and on a simulated cable they follow a paused clock.

mod console;
mod stream;

pub use self::console::{Console, Found, Pace, Pattern};
