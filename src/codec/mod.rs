//! Framing for [`tokio_util::codec`]: lines, SLIP and COBS.
//!
//! Each decoder yields `Result<Bytes, BadFrame>`. A bad frame is an item and not an error, because
//! an error would end the stream, and noise on a serial line is routine. Frames need not be UTF-8.
//! Each codec has a maximum frame size, 64 KiB unless told, which bounds its memory; time is linear
//! however the bytes arrive.
//!
//! To be rid of stale input, clear `Framed`'s `read_buffer_mut()`; to read a block that is not
//! framed, take bytes from its front. Decoding starts afresh with what is left.
//!
//! The encoders take anything that is `AsRef<[u8]>`. They refuse, with `InvalidInput`, a frame that
//! the far end could not decode as it was.
//!
//! # Examples
//!
//! Reading a GPS receiver's sentences:
//!
//! ```
//! use futures_util::StreamExt;
//! use stopbit::codec::LineCodec;
//! use tokio_util::codec::FramedRead;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let cable = stopbit::sim::Cable::new();
//! # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
//! # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
//! # device.write_all(b"$GPGLL,,,,,,V,N*64\r\n").await?;
//! let mut lines = FramedRead::new(port, LineCodec::new());
//! let line = lines.next().await.unwrap()??;
//! assert_eq!(line, "$GPGLL,,,,,,V,N*64");
//! # Ok(())
//! # }
//! ```

mod cobs;
mod frame;
mod line;
mod slip;
mod splitter;

pub use self::cobs::CobsCodec;
pub use self::frame::BadFrame;
pub use self::line::LineCodec;
pub use self::slip::SlipCodec;
