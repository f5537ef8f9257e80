//! The async port: order, cancellation and timing, the same over every back end.

// What the port is built from. None of these knows `SerialPort`.
mod control_queue;
mod driven;
mod echo;
mod inner;
mod stream;
mod timing;
mod waiters;
mod write_queue;

// `SerialPort`, its public methods by topic, and its handles.
mod close;
mod configure;
mod line;
mod modem;
mod read;
mod ready;
mod sequence;
mod serial_port;
mod shared;
mod sole_reader;
mod split;
mod timed;
mod write;

#[cfg(feature = "blocking")]
pub(crate) use self::line::STANDARD_BREAK;
pub use self::serial_port::SerialPort;
pub use self::shared::SharedPort;
pub use self::split::{OwnedReadHalf, OwnedWriteHalf, ReadHalf, ReuniteError, WriteHalf};
