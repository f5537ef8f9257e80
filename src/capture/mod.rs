//! Recording all that a port sees and does: for Wireshark, for people, and for tests.
//!
//! | to | use |
//! | --- | --- |
//! | write a pcapng file | [`SerialPort::capture_to`](crate::SerialPort::capture_to) |
//! | roll it over, or carry it across reconnects | [`Options`], [`Capture::attach`] |
//! | watch from within the program | [`SerialPort::records`](crate::SerialPort::records) |
//! | read a file back, and print it | [`Reader`], [`Table`] |
//! | replay it as a test | `sim::Script::from_capture` |
//!
//! A capture works on every kind of port, can start and stop while the port is in use, and never
//! makes the port wait. It holds what **the program** saw, at the time of the read or write: input
//! that is never read is not in it, and the modem lines are in it when they are read. The project's
//! `docs/capture.md` says how to decode a capture in Wireshark, and specifies the file.
//!
//! # Examples
//!
//! Capturing an exchange, and printing it:
//!
//! ```
//! use stopbit::capture::{Reader, Table};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> std::io::Result<()> {
//! # let (cable, folder) = (stopbit::sim::Cable::new(), tempfile::tempdir()?);
//! # let path = folder.path().join("bus.pcapng");
//! # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
//! let capture = port.capture_to(&path).await?;
//! port.write_all(b"AT\r").await?;
//! capture.finish().await?;
//!
//! let (mut table, mut text) = (Table::new(), String::new());
//! for record in Reader::open(&path)? {
//!     text += &table.rows(&record?).to_string();
//! }
//! assert!(text.ends_with("     0.000 ms  tx  41 54 0d  \"AT\\r\"\n"));
//! # Ok(())
//! # }
//! ```

mod exit;
mod files;
mod format;
mod handle;
mod output;
mod packets;
mod queue;
mod reader;
mod record;
mod recorder;
mod stream;
mod sys;
mod table;
mod writer;

pub use self::handle::{Capture, Options};
pub use self::reader::Reader;
pub use self::record::{Kind, Record};
pub use self::stream::Records;
pub use self::table::Table;
