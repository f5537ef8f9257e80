//! The port, and the bytes that wait for it.

use std::io;
use std::time::Duration;

use stopbit::{Queue, SerialPort, When, XonXoff};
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
    /// Closes the port without waiting for a stalled line, and says what became of its output.
    ///
    /// The system keeps a process from ending for 30 seconds while an adapter holds bytes, and most
    /// adapters cannot drop them. With `force`, flow control is turned off to get those out.
    pub async fn leave(mut self, force: bool) -> Option<String> {
        let (mut queued, mut forced) = (0, false);
        if let Some(port) = self.port {
            let send = async {
                while !self.unsent.is_empty() {
                    write_some(&port, &mut self.unsent).await?;
                }
                port.drain().await
            };
            if timeout(LAST_CHANCE, send).await.is_err() {
                queued = port.output_queued().unwrap_or(0);
                let discarded = timeout(CLOSE_GRACE, port.discard(Queue::Output)).await;
                // Even a discard that succeeds leaves what is in the chip.
                forced = force
                    && timeout(CLOSE_GRACE, port.drain()).await.is_err()
                    && stop_flow_control(&port).await.unwrap_or(false);
                if forced && !matches!(discarded, Ok(Ok(()))) {
                    queued = 0;
                }
            }
            let closed = port.close().await.err();
            match closed.and_then(|error| stopbit::Error::of(&error)?.unsent()) {
                Some(0) if queued + self.unsent.len() == 0 => {
                    return Some("the adapter has not sent its last bytes".to_owned());
                }
                given_up => queued = queued.max(given_up.unwrap_or(0)),
            }
        }
        let lost = queued + self.unsent.len();
        let news = [
            (lost > 0).then(|| format!("{lost} bytes were not sent")),
            forced.then(|| "what the adapter held was sent without flow control".to_owned()),
        ];
        news.into_iter().flatten().reduce(|first, second| format!("{first}; {second}"))
    }
}

/// Returns whether there was any.
async fn stop_flow_control(port: &SerialPort) -> io::Result<bool> {
    let mut settings = port.settings()?;
    let was_on = settings.rts_cts || settings.xon_xoff != XonXoff::Off;
    (settings.rts_cts, settings.xon_xoff) = (false, XonXoff::Off);
    port.configure(&settings, When::Now).await.map(|()| was_on)
}

/// Moves bytes from `unsent` to the port. Cancelling it loses none.
pub async fn write_some(port: &SerialPort, unsent: &mut Vec<u8>) -> io::Result<()> {
    let count = port.write(unsent).await?;
    unsent.drain(..count);
    Ok(())
}
