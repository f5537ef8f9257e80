//! The network's client and server against programs that we did not write, and against a peer
//! that vanishes.

mod list;
mod pyserial;
mod ser2net;
mod servers;
mod terminals;
mod trial;
pub mod vanish;

pub use self::list::trials;
pub use self::trial::allowed;
