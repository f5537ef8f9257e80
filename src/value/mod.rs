//! Settings, controls and status as plain values. Nothing here does I/O.

mod control;
mod event;
#[cfg(feature = "discovery")]
pub(crate) mod port_info;
mod reason;
mod rs485;
pub(crate) mod settings;
mod stats;
mod status;
#[cfg(feature = "serde")]
pub(crate) mod stored;
#[cfg(any(feature = "capture", feature = "sim"))]
pub(crate) mod table;

pub use self::control::{Action, Queue, When};
pub use self::event::Event;
pub use self::reason::{Holder, Reason};
pub use self::rs485::Rs485;
pub use self::settings::{DataBits, OnBreak, OnError, Parity, Settings, StopBits, XonXoff};
pub use self::stats::Stats;
pub use self::status::{Counters, Line, ModemLines};
