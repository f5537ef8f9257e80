//! Cutting a port's bytes into frames: lines, SLIP, COBS, binary packets and bursts.
//!
//! Read with [`Frames`], which goes on after a damaged byte and can end a frame at a silence. The
//! codecs also work with [`tokio_util::codec`]'s `Framed`, which can write as well.
//!
//! Each decoder yields `Result<Bytes, BadFrame>`. A bad frame is an item and not an error, because
//! an error would end the stream, and noise on a serial line is routine. Frames need not be UTF-8.
//! Each codec has a maximum frame size, 64 KiB unless told, which bounds its memory; time is linear
//! however the bytes arrive.
//!
//! To be rid of stale input, clear `Framed`'s `read_buffer_mut()`; to read a block that is not
//! framed, take bytes from its front. Decoding starts afresh with what is left.
//!
//! The encoders take anything that is `AsRef<[u8]>`. Those for lines, SLIP and COBS refuse, with
//! `InvalidInput`, a frame that the far end could not decode as it was.
//!
//! # Examples
//!
//! Reading a GPS receiver's sentences:
//!
//! ```
//! use futures_util::StreamExt;
//! use stopbit::codec::{Frames, LineCodec};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let cable = stopbit::sim::Cable::new();
//! # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
//! # let device = stopbit::SerialPort::open(cable.b().path(), 9600).await?;
//! # device.write_all(b"$GPGLL,,,,,,V,N*64\r\n").await?;
//! let mut lines = Frames::new(port, LineCodec::new());
//! let line = lines.next().await.unwrap()??;
//! assert_eq!(line, "$GPGLL,,,,,,V,N*64");
//! # Ok(())
//! # }
//! ```

mod cobs;
mod delimited;
mod format;
mod frame;
mod frames;
mod framing;
mod idle;
mod line;
mod packet;
mod slip;
mod splitter;
mod timer;

pub use self::cobs::CobsCodec;
pub use self::format::PacketFormat;
pub use self::frame::BadFrame;
pub use self::frames::Frames;
pub use self::framing::Framing;
pub use self::idle::IdleGap;
pub use self::line::LineCodec;
pub use self::packet::{PacketCodec, Scan};
pub use self::slip::SlipCodec;
