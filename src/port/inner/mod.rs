//! The workings of a port, apart from its public methods.
//!
//! They are in an `Arc` of their own, so that a control can go on in a task while its caller is
//! busy. The errors here are bare: a public method adds the path and the operation.

mod controls;
mod drain;
mod input;
mod output;
mod rts;
mod rts_switch;
mod state;

pub(super) use self::controls::Finally;
pub(super) use self::drain::Drain;
pub(super) use self::output::Writer;
pub(super) use self::state::Inner;
