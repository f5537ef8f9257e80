//! A simulated cable and RS-485 bus, for testing a device's driver without the device.
//!
//! Each [`End`] has a path that [`SerialPort::open`](crate::SerialPort::open), the builder and a
//! reconnector take within this process, so the code under test is unchanged. There is no device
//! or thread behind it, and it works on every platform.
//!
//! The ends behave as UARTs do. A character takes its bits' time, and the receiver samples those
//! bits at its own settings. All time is tokio's: with the clock paused, a test of an hour's
//! timeouts waits for nothing. **Real ports do not follow a paused clock.** Faults are decided by a
//! seed, so with the clock paused a failure replays exactly.
//!
//! The project's `docs/testing.md` has a complete test, and says what is modelled and what is not.
//!
//! # Examples
//!
//! Seeing what a wrong speed does:
//!
//! ```
//! use stopbit::SerialPort;
//! use stopbit::sim::Cable;
//! use tokio::io::AsyncReadExt;
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> std::io::Result<()> {
//! let cable = Cable::new();
//! let device = SerialPort::open(cable.a().path(), 9600).await?;
//! let mut port = SerialPort::open(cable.b().path(), 19_200).await?;
//!
//! device.write_all(&[0xff]).await?;
//! assert_eq!(port.read_u8().await?, 0xfe);
//! # Ok(())
//! # }
//! ```

mod bus;
mod cable;
mod end;
mod machine;
mod network;
mod open;
mod port;
mod record;

pub use self::bus::{Bus, Tap};
pub use self::cable::Cable;
pub use self::end::End;
pub use self::machine::{Entry, Signal};
pub(super) use self::network::is_simulated;
pub(super) use self::open::open;
pub use self::record::Record;
