//! The port, and the bytes that wait for it.

use std::io;
use std::time::Duration;

use stopbit::{Queue, SerialPort};
use tokio::time::timeout;

use crate::common::ms;

/// How long output that is left at the end gets, and then how long the close gets beyond that.
const LAST_CHANCE: Duration = ms(1000);
pub const CLOSE_GRACE: Duration = ms(200);

#[derive(Default)]
pub struct Line {
    pub port: Option<SerialPort>,
    pub unsent: Vec<u8>,
}

impl Line {
    /// Closes the port without waiting for a stalled line, and returns how many bytes were lost.
    pub async fn leave(mut self) -> usize {
        let Some(port) = self.port else {
            return self.unsent.len();
        };
        let send = async {
            while !self.unsent.is_empty() {
                write_some(&port, &mut self.unsent).await?;
            }
            port.drain().await
        };
        let mut queued = 0;
        if timeout(LAST_CHANCE, send).await.is_err() {
            queued = port.output_queued().unwrap_or(0);
            // Or the system would keep the process from ending while it waits for these.
            let _ = timeout(CLOSE_GRACE, port.discard(Queue::Output)).await;
        }
        let closed = port.close().await.err();
        let given_up = closed.and_then(|error| stopbit::Error::of(&error)?.unsent());
        self.unsent.len() + queued.max(given_up.unwrap_or(0))
    }
}

/// Moves bytes from `unsent` to the port. Cancelling it loses none.
pub async fn write_some(port: &SerialPort, unsent: &mut Vec<u8>) -> io::Result<()> {
    let count = port.write(unsent).await?;
    unsent.drain(..count);
    Ok(())
}
