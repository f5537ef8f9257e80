//! The simulated cable and bus, as a back end. [`crate::sim`] is its public face.

mod bus;
mod cable;
mod checks;
mod clock;
mod end;
mod machine;
mod open;
mod owner;
mod port;
mod record;
mod simulation;

pub use self::bus::{Bus, Tap};
pub use self::cable::Cable;
pub use self::end::End;
pub use self::machine::{Entry, Fault, Signal};
pub(super) use self::open::open;
pub(super) use self::owner::is_simulated;
pub use self::record::Record;
