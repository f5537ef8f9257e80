//! The drivers of common USB adapters and modems, bound to models of their chips.

mod checks;
mod model;
mod rig;

pub use self::checks::trials;
pub use self::model::Model;
pub use self::rig::rig;
