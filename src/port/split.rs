//! The halves of a port.

use std::fmt;
use std::sync::Arc;

use super::serial_port::SerialPort;
use super::stream::{WriteState, impl_async_read, impl_async_write, impl_deref};
use super::waiters::Waiter;

/// The borrowed read half of a port, from [`SerialPort::split`]. It dereferences to the port.
#[derive(Debug)]
pub struct ReadHalf<'a> {
    port: &'a SerialPort,
    reader: Waiter,
}

/// The borrowed write half of a port, from [`SerialPort::split`]. It dereferences to the port.
#[derive(Debug)]
pub struct WriteHalf<'a> {
    port: &'a SerialPort,
    writer: WriteState,
}

/// The owned read half of a port, from [`SerialPort::into_split`]. It dereferences to the port.
#[derive(Debug)]
pub struct OwnedReadHalf {
    port: Arc<SerialPort>,
    reader: Waiter,
}

/// The owned write half of a port, from [`SerialPort::into_split`]. It dereferences to the port.
///
/// A serial line cannot be half closed, so dropping this half alone does nothing.
#[derive(Debug)]
pub struct OwnedWriteHalf {
    port: Arc<SerialPort>,
    writer: WriteState,
}

/// The halves that were passed to `reunite`, and are not of one port.
#[derive(Debug)]
pub struct ReuniteError(pub OwnedReadHalf, pub OwnedWriteHalf);

impl SerialPort {
    /// Borrows the port as a reader and a writer, to be used at once within one task.
    pub fn split(&mut self) -> (ReadHalf<'_>, WriteHalf<'_>) {
        self.writer = WriteState::default();
        (
            ReadHalf { port: self, reader: Waiter::default() },
            WriteHalf { port: self, writer: WriteState::default() },
        )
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
        self.writer = WriteState::default();
        let port = Arc::new(self);
        (
            OwnedReadHalf { port: port.clone(), reader: Waiter::default() },
            OwnedWriteHalf { port, writer: WriteState::default() },
        )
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

impl_deref!(ReadHalf<'_>);
impl_deref!(OwnedReadHalf);
impl_deref!(WriteHalf<'_>, writer);
impl_deref!(OwnedWriteHalf, writer);
impl_async_read!(ReadHalf<'_>, half => half.port);
impl_async_read!(OwnedReadHalf, half => half.port);
impl_async_write!(WriteHalf<'_>, half => half.port, exclusive: false);
impl_async_write!(OwnedWriteHalf, half => half.port, exclusive: false);
