//! Driving a device that has a prompt.

mod buffered;
mod echo;
mod pace;
mod pattern;
#[cfg(feature = "regex")]
mod regex;
mod search;
mod session;

pub use self::pace::Pace;
pub use self::pattern::Pattern;
pub use self::search::Found;
pub use self::session::Console;
