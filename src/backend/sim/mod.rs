//! The simulated cable and bus, as a back end. [`crate::sim`] is its public face.

mod bus;
mod cable;
mod end;
mod machine;
mod network;
mod open;
mod port;
mod record;

pub use self::bus::{Bus, Tap};
pub use self::cable::Cable;
pub use self::end::End;
pub use self::machine::{Entry, Signal};
pub(super) use self::network::is_simulated;
pub(super) use self::open::open;
pub use self::record::Record;
