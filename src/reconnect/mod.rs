//! A port that opens itself again when its device comes back.
//!
//! # Examples
//!
//! Reading through an unplug, without joining half a message to the next:
//!
//! ```
//! use std::io::ErrorKind;
//! use stopbit::SerialPort;
//! use stopbit::reconnect::Reconnector;
//! use tokio::io::AsyncReadExt;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//! # let device = stopbit::Pty::new()?;
//! # let path = device.path();
//! # device.write_all(b"21.5").await?;
//! let mut port = Reconnector::new(path, SerialPort::builder().baud_rate(115_200))
//!     .on_open(|port| async move { port.write_all(b"START\r").await.map(|()| port) })
//!     .start()?;
//!
//! let mut message = Vec::new();
//! while message.len() < 4 {
//!     match port.read_buf(&mut message).await {
//!         Err(gap) if gap.kind() == ErrorKind::BrokenPipe => message.clear(),
//!         result => _ = result?,
//!     }
//! }
//! assert_eq!(message, b"21.5");
//! # Ok(())
//! # }
//! ```

mod link;
mod port;
mod reconnector;

pub use self::port::ReconnectingPort;
pub use self::reconnector::Reconnector;

type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
