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
//! A [`Script`] plays the device, on one of these ends or on any other port.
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

#[cfg(feature = "capture")]
mod replay;
mod script;
mod step;
#[cfg(feature = "capture")]
mod to_capture;

pub use self::script::Script;
#[doc(inline)]
pub use crate::backend::sim::{Bus, Cable, End, Entry, Fault, Record, Signal, Tap};
