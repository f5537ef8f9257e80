//! Sharing a bus whose devices speak only when they are asked.
//!
//! A task, in `driver`, owns the port between turns. It waits for output to leave, for any guard
//! time and for silence, and then offers the bus to the first in the queue. That caller takes the
//! offer the next time it is polled, and has the port to itself until its turn ends or runs out.

mod bus;
mod driver;
mod handle;
mod turn;

pub use self::handle::Arbiter;
pub use self::turn::Turn;
