//! UARTs and the wires between them, as a state machine with no I/O and no clock of its own.
//!
//! It is told the time, and then goes from edge to edge up to it. What happens depends only on the
//! seed and on the times of the changes made, never on how often it is told the time.

mod diagnosis;
mod fault;
mod format;
mod input;
mod log;
mod noise;
mod receive;
mod sampler;
mod shifter;
#[cfg(test)]
mod tests;
mod time;
#[cfg(test)]
mod tracker_tests;
mod transmit;
mod transmitter;
mod uart;
mod wake_time;
mod wires;

pub use self::fault::Fault;
pub use self::log::{Entry, Signal};
pub(super) use self::log::{Note, Problem};
pub(super) use self::noise::{Noise, Probability};
pub(super) use self::time::{NEVER, Ticks, duration, ticks};
pub(super) use self::uart::{Hardware, Uart};
pub(super) use self::wake_time::Want;
pub(super) use self::wires::{Machine, Wiring};
