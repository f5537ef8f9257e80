//! What back ends are built from. Each part is written once, and has no I/O and no clock.

// No single back end uses every method, and a build may have only one back end.
#![allow(dead_code, unused_imports)]

mod apply;
mod input;
mod output;
mod waker;

pub(crate) use self::apply::apply_verified;
pub(crate) use self::input::InputQueue;
pub(crate) use self::output::{DeviceBuffer, OutputTracker, STALL_LIMIT};
pub(crate) use self::waker::{WaitSlots, WakerSlot, Wakeups};
