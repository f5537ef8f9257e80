//! An async serial port for tokio.
//!
//! [`SerialPort`] makes four promises:
//!
//! 1. **It never blocks the executor**, whatever the device does. Every wait is a future that can
//!    be timed out or dropped, and `Drop` returns at once.
//! 2. **It never lies.** Settings are read back from the driver, and a call that cannot work says so.
//! 3. **It never loses bytes silently.** Cancelling a read loses nothing. Output is thrown away
//!    only when you ask for it or are told.
//! 4. **It notices when the device is gone**, and fails with `BrokenPipe` from then on.
//!
//! # Examples
//!
//! Asking a device a question. Here a `Pty`, which only Unix has, plays the device:
//!
#![cfg_attr(unix, doc = "```")]
#![cfg_attr(not(unix), doc = "```ignore")]
//! use stopbit::{Pty, SerialPort};
//! use tokio::io::AsyncReadExt;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//! let device = Pty::new()?;
//! let mut port = SerialPort::open(device.path(), 115_200).await?;
//! port.write_all(b"AT\r").await?;
//!
//! device.write_all(b"OK\r\n").await?;
//! let mut reply = [0; 4];
//! port.read_exact(&mut reply).await?;
//! assert_eq!(&reply, b"OK\r\n");
//! port.close().await
//! # }
//! ```
//!
//! # Where to start
//!
//! | to | use |
//! | --- | --- |
//! | open a port | [`SerialPort::open`], or a [`Builder`] for other [`Settings`] and options |
//! | wait until output has been sent | [`SerialPort::drain`], which other crates call `flush` |
//! | read with a timeout | [`tokio::time::timeout`] around [`SerialPort::read`] |
//! | use a port from several tasks | [`SerialPort::into_shared`] or [`SerialPort::into_split`] |
//! | tell why a call failed | [`Error::of`] and [`Error::reason`] |
//! | read whole messages | `codec::Frames` |
//! | ask a device and get its reply | `dialog::Console`, or `dialog::Arbiter` on a shared bus |
//! | outlast an unplug | `reconnect::Reconnector` |
//! | test without hardware | `sim::Cable` |
//!
//! The manual is in the folder `docs` of the repository and of the package. Begin with `guide.md`.
//!
//! # Features
//!
//! None is on by default. Each module needs the feature of its name, except `compat`, which comes
//! with the features that are named after other crates.
//!
//! | feature | adds |
//! | --- | --- |
//! | `blocking` | a port with `Read` and `Write`, for code with no runtime; turns `discovery` on |
//! | `capture` | recording a port to a pcapng file, and reading that back |
//! | `codec` | a stream of frames, and codecs for lines, SLIP, COBS and binary packets |
//! | `dialog` | consoles, shared buses, and requests with replies |
//! | `discovery` | listing, selecting and watching ports |
//! | `embedded-io-06`, `embedded-io-07` | embedded-io's traits for the blocking port; turns `blocking` on |
//! | `embedded-io-async-06`, `embedded-io-async-07` | embedded-io-async's traits, for no_std drivers |
//! | `net` | ports on a terminal server, by RFC 2217, Telnet or raw TCP, and a server for all three |
//! | `reconnect` | a port that reopens itself; turns `discovery` on |
//! | `regex` | regular expressions for a console; turns `dialog` on |
//! | `serde` | [`Settings`] in configuration files; with `discovery`, selectors and a whole `PortConfig` too |
//! | `serialport-4` | serialport's trait for the blocking port; turns `blocking` on |
//! | `sim` | a simulated cable and RS-485 bus, and scripted devices, for tests |

#![deny(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "blocking")]
pub mod blocking;
#[cfg(feature = "capture")]
pub mod capture;
#[cfg(feature = "codec")]
pub mod codec;
#[cfg(any(
    feature = "embedded-io-06",
    feature = "embedded-io-07",
    feature = "embedded-io-async-06",
    feature = "embedded-io-async-07",
    feature = "serialport-4"
))]
pub mod compat;
#[cfg(feature = "dialog")]
pub mod dialog;
#[cfg(feature = "discovery")]
pub mod discovery;
#[cfg(feature = "net")]
pub mod net;
#[cfg(feature = "reconnect")]
pub mod reconnect;
#[cfg(feature = "sim")]
pub mod sim;

mod backend;
mod builder;
#[cfg(all(feature = "serde", feature = "discovery"))]
mod config;
mod error;
mod port;
mod rt;
mod value;

#[cfg(unix)]
pub use self::backend::unix::{Pty, PtyChange, Termios, Tty, WatchedPty};
pub use self::builder::Builder;
#[cfg(all(feature = "serde", feature = "discovery"))]
pub use self::config::PortConfig;
pub use self::error::Error;
pub use self::port::{
    OwnedReadHalf, OwnedWriteHalf, ReadHalf, ReuniteError, SerialPort, SharedPort, WriteHalf,
};
pub use self::value::*;

/// The manual's code is compiled and run as tests. The page on testing uses a pty.
#[cfg(doctest)]
#[cfg_attr(feature = "dialog", doc = include_str!("../README.md"))]
#[cfg_attr(
    all(feature = "capture", feature = "codec", feature = "dialog", feature = "reconnect"),
    doc = include_str!("../docs/guide.md")
)]
#[cfg_attr(feature = "blocking", doc = include_str!("../docs/migrating.md"))]
#[cfg_attr(all(feature = "capture", feature = "reconnect"), doc = include_str!("../docs/capture.md"))]
#[cfg_attr(feature = "codec", doc = include_str!("../docs/frames.md"))]
#[cfg_attr(all(feature = "codec", feature = "dialog"), doc = include_str!("../docs/dialog.md"))]
#[cfg_attr(feature = "net", doc = include_str!("../docs/network.md"))]
#[cfg_attr(unix, doc = include_str!("../docs/testing.md"))]
struct Manual;
