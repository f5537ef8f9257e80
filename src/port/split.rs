//! The halves of a port.

use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{fmt, io};

use tokio::io::{AsyncRead, ReadBuf};

use super::SerialPort;
use super::drain::Flushing;
use super::write::impl_async_write;

/// The borrowed read half of a port, from [`SerialPort::split`]. It dereferences to the port.
#[derive(Debug)]
pub struct ReadHalf<'a> {
    port: &'a SerialPort,
}

/// The borrowed write half of a port, from [`SerialPort::split`]. It dereferences to the port.
#[derive(Debug)]
pub struct WriteHalf<'a> {
    port: &'a SerialPort,
    flushing: Flushing,
}

/// The owned read half of a port, from [`SerialPort::into_split`]. It dereferences to the port.
#[derive(Debug)]
pub struct OwnedReadHalf {
    port: Arc<SerialPort>,
}

/// The owned write half of a port, from [`SerialPort::into_split`]. It dereferences to the port.
///
/// A serial line cannot be half closed, so dropping this half alone does nothing.
#[derive(Debug)]
pub struct OwnedWriteHalf {
    port: Arc<SerialPort>,
    flushing: Flushing,
}

/// The halves that were passed to `reunite`, and are not of one port.
#[derive(Debug)]
pub struct ReuniteError(pub OwnedReadHalf, pub OwnedWriteHalf);

impl SerialPort {
    /// Borrows the port as a reader and a writer, to be used at once within one task.
    pub fn split(&mut self) -> (ReadHalf<'_>, WriteHalf<'_>) {
        self.flushing = None;
        (ReadHalf { port: self }, WriteHalf { port: self, flushing: None })
    }

    /// Splits the port into a reader and a writer that can go to different tasks.
    ///
    /// Both reach the controls. The port is dropped when both halves are.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// let (reader, writer) = port.into_split();
    /// assert_eq!(reader.settings()?, writer.settings()?);
    /// reader.reunite(writer).unwrap().close().await
    /// # }
    /// ```
    pub fn into_split(mut self) -> (OwnedReadHalf, OwnedWriteHalf) {
        self.flushing = None;
        let port = Arc::new(self);
        (OwnedReadHalf { port: port.clone() }, OwnedWriteHalf { port, flushing: None })
    }
}

impl OwnedReadHalf {
    /// Puts the port back together.
    ///
    /// # Errors
    ///
    /// If the halves are of different ports. The error gives them back.
    pub fn reunite(self, other: OwnedWriteHalf) -> Result<SerialPort, ReuniteError> {
        if !Arc::ptr_eq(&self.port, &other.port) {
            return Err(ReuniteError(self, other));
        }
        drop(other);
        Ok(Arc::into_inner(self.port).expect("a port has only two halves"))
    }
}

impl OwnedWriteHalf {
    /// Puts the port back together, as [`OwnedReadHalf::reunite`] does.
    pub fn reunite(self, other: OwnedReadHalf) -> Result<SerialPort, ReuniteError> {
        other.reunite(self)
    }
}

impl fmt::Display for ReuniteError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the halves are not of the same port")
    }
}

impl std::error::Error for ReuniteError {}

macro_rules! impl_reach {
    ($($half:ty),*) => {$(
        impl Deref for $half {
            type Target = SerialPort;

            fn deref(&self) -> &SerialPort {
                &self.port
            }
        }

        impl AsRef<SerialPort> for $half {
            fn as_ref(&self) -> &SerialPort {
                self
            }
        }
    )*};
}

impl_reach!(ReadHalf<'_>, WriteHalf<'_>, OwnedReadHalf, OwnedWriteHalf);
impl_async_write!(WriteHalf<'_>, half => half.port);
impl_async_write!(OwnedWriteHalf, half => half.port);

impl AsyncRead for ReadHalf<'_> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.port.poll_read_into(cx, buf)
    }
}

impl AsyncRead for OwnedReadHalf {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.port.poll_read_into(cx, buf)
    }
}
