//! A port's records as a stream.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use futures_core::Stream;
use tokio::task::coop;

use super::record::Record;
use super::recorder::Recorder;
use crate::SerialPort;

/// The records of a port as they happen, from [`SerialPort::records`].
///
/// There is one for each read and each write; only a file joins them. The port never waits for this
/// stream. Once 16 MiB of records are unread, further ones are lost, and a
/// [`Gap`](super::Kind::Gap) takes their place. The stream ends when the port is closed or dropped.
#[must_use = "recording stops when this is dropped"]
pub struct Records(Recorder);

impl SerialPort {
    /// Starts a stream of all that this port sees and does: the records that
    /// [`capture_to`](Self::capture_to) would write.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, nothing is recorded.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` if the port has hung up.
    ///
    /// # Examples
    ///
    /// Showing the traffic of a program as it runs:
    ///
    /// ```
    /// use stopbit::capture::Table;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> std::io::Result<()> {
    /// # let cable = stopbit::sim::Cable::new();
    /// # let port = stopbit::SerialPort::open(cable.a().path(), 9600).await?;
    /// let mut records = port.records().await?;
    /// port.write_all(b"AT\r").await?;
    /// drop(port);
    ///
    /// let (mut table, mut text) = (Table::new(), String::new());
    /// while let Some(record) = records.next().await {
    ///     text += &table.rows(&record).to_string();
    /// }
    /// assert!(text.contains(r#"tx  41 54 0d  "AT\r""#));
    /// # Ok(())
    /// # }
    /// ```
    pub async fn records(&self) -> io::Result<Records> {
        let recorder = Recorder::new(true);
        recorder.attach(self).await?;
        Ok(Records(recorder))
    }
}

impl Records {
    /// Waits for the next record. `None` means that the port has been closed.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, no record is lost.
    pub async fn next(&mut self) -> Option<Record> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl Stream for Records {
    type Item = Record;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Record>> {
        let budget = ready!(coop::poll_proceed(cx));
        let record = ready!(self.0.queue().poll_pop(cx));
        budget.made_progress();
        Poll::Ready(record)
    }
}

impl fmt::Debug for Records {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").finish_non_exhaustive()
    }
}
