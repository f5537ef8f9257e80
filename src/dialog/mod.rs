//! Talking to devices: asking something, and getting the reply that belongs to it.
//!
//! | the device | use |
//! | --- | --- |
//! | has a prompt: a bootloader, a shell, a REPL | [`Console`] |
//! | speaks only when it is asked, perhaps on a bus with others | [`Arbiter`] |
//! | also speaks unasked: a modem, a GPS receiver | [`Client`] |
//!
//! None of them knows any protocol. Their time limits run on tokio's clock, so the runtime must be
//! built with `enable_time()`, and on a simulated cable they follow a paused clock.

mod arbiter;
mod client;
mod console;
mod stream;
mod task;

pub use self::arbiter::{Arbiter, Turn};
pub use self::client::{Client, Exchange, Role, Unsolicited};
pub use self::console::{Console, Found, Pace, Pattern};
