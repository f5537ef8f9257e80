//! Opening a port again when its device comes back.
//!
//! [`Reconnector::connect`] gives one plain [`SerialPort`](crate::SerialPort) for each time that
//! the device is there. Build your codec or client on that port, and drop them together, so that
//! nothing meant for one device reaches the next.
//!
//! # Examples
//!
//! Reading a sensor through any number of unplugs:
//!
//! ```
//! use std::io::{self, ErrorKind};
//! use stopbit::SerialPort;
//! use stopbit::reconnect::Reconnector;
//! use tokio::io::AsyncReadExt;
//!
//! async fn measure(mut port: SerialPort) -> io::Result<[u8; 4]> {
//!     let mut reading = [0; 4];
//!     port.write_all(b"TEMP?\r").await?;
//!     port.read_exact(&mut reading).await?;
//!     Ok(reading)
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> io::Result<()> {
//! # let cable = stopbit::sim::Cable::new();
//! # let (path, device) = (cable.a().path(), SerialPort::open(cable.b().path(), 115_200).await?);
//! # tokio::spawn(async move { device.read(&mut [0]).await?; device.write_all(b"21.5").await?; std::future::pending::<io::Result<()>>().await });
//! // A path, or USB ids such as "usb:0403:6001".
//! let mut reconnector = Reconnector::new(path, SerialPort::builder().baud_rate(115_200));
//! let reading = loop {
//!     match measure(reconnector.connect().await?).await {
//!         Err(error) if error.kind() == ErrorKind::BrokenPipe => continue,
//!         result => break result?,
//!     }
//! };
//! assert_eq!(&reading, b"21.5");
//! # Ok(())
//! # }
//! ```
//!
//! For a plain stream of bytes, such as a log, a [`ReconnectingPort`] does the looping.

mod error;
mod link;
mod port;
mod reconnector;
mod retry;
mod task;

#[cfg(feature = "codec")]
pub(crate) use self::error::is_gap;
pub use self::port::ReconnectingPort;
pub use self::reconnector::Reconnector;
