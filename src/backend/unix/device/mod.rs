//! One open terminal.
//!
//! `state` defines [`Device`] from the parts in `input`, `reactor` and `ioctl_gate`. Each of the
//! other files adds the methods for one job, and `backend` keeps the back ends' contract with them.

mod backend;
mod change;
mod control;
mod drain;
mod dropped;
mod input;
mod ioctl_gate;
mod open;
mod reactor;
mod ready;
mod release;
mod state;
#[cfg(test)]
mod tests;
mod transfer;

pub(in crate::backend) use self::open::open;
pub(in crate::backend) use self::ready::has_room;
#[cfg(feature = "blocking")]
pub(in crate::backend) use self::ready::{block_for_input, leave_reactor};
pub(crate) use self::state::Device;
