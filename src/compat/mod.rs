//! Other crates' traits for stopbit's ports, so that drivers written against them run unchanged.
//!
//! Each feature names a version of the other crate. A new version gets a new feature, and the old
//! one stays. There is nothing to import from here: turn the feature on, and pass the port.
//!
//! | feature | traits | implemented for |
//! | --- | --- | --- |
//! | `serialport-4` | `serialport::SerialPort` | `blocking::SerialPort` |
//! | `embedded-io-06`, `embedded-io-07` | `Read`, `Write`, `ReadReady`, `WriteReady` | `blocking::SerialPort` |
//! | `embedded-io-async-06`, `embedded-io-async-07` | the same, async | [`SerialPort`](crate::SerialPort), its owned halves and [`SharedPort`](crate::SharedPort) |
//!
//! The first three turn `blocking` on. None of them needs a C library.
//!
//! # serialport
//!
//! `Box::new(port)` is a `Box<dyn serialport::SerialPort>`. It differs from serialport's own ports
//! in these ways:
//!
//! - It has no timeout until one is set. `timeout()` is then `Duration::MAX`.
//! - A change of settings, and `set_break`, first wait for the output to leave.
//! - A setting that the driver did not take is an error, of the kind `Io(Unsupported)`.
//!
//! ```
//! use std::time::Duration;
//!
//! // A driver that has never heard of stopbit.
//! fn identify(mut port: Box<dyn serialport::SerialPort>) -> serialport::Result<[u8; 2]> {
//!     port.set_timeout(Duration::from_secs(30))?;
//!     port.write_all(b"ID?\r")?;
//!     let mut id = [0; 2];
//!     port.read_exact(&mut id)?;
//!     Ok(id)
//! }
//!
//! let cable = stopbit::sim::Cable::new();
//! let port = stopbit::blocking::SerialPort::open(cable.a().path(), 9600)?;
//! # let mut device = stopbit::blocking::SerialPort::open(cable.b().path(), 9600)?;
//! # std::io::Write::write_all(&mut device, b"42")?;
//! assert_eq!(&identify(Box::new(port))?, b"42");
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! # embedded-io
//!
//! The error type is [`std::io::Error`], and `flush` is a [drain](crate::SerialPort::drain). When
//! `read_ready` or `write_ready` gives `true`, the next read or write does not wait, unless another
//! handle to the port gets there first. After a hang-up both give `true`, and the read or write
//! reports it. The async `read` and `write` are cancel safe.
//!
//! ```
//! use embedded_io_async_07::{Read, ReadReady};
//!
//! // A no_std driver.
//! async fn poll_key<U: Read + ReadReady>(uart: &mut U) -> Result<Option<u8>, U::Error> {
//!     let mut key = [0];
//!     Ok((uart.read_ready()? && uart.read(&mut key).await? == 1).then_some(key[0]))
//! }
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> std::io::Result<()> {
//! let cable = stopbit::sim::Cable::new();
//! let mut port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
//! let keypad = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
//! assert_eq!(poll_key(&mut port).await?, None);
//! keypad.write_all(b"7").await?;
//! port.readable().await?;
//! assert_eq!(poll_key(&mut port).await?, Some(b'7'));
//! # Ok(())
//! # }
//! ```

#[cfg(any(
    feature = "embedded-io-06",
    feature = "embedded-io-07",
    feature = "embedded-io-async-06",
    feature = "embedded-io-async-07"
))]
mod embedded;
#[cfg(feature = "serialport-4")]
mod serialport_4;
