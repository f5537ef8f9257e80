//! Closing the port, with an account of the bytes that were waiting for it.

use std::io;
use std::time::Duration;

use stopbit::{Queue, SerialPort, When, XonXoff};
use tokio::time::timeout;

use super::session::Session;

/// How long output that is left at the end gets, and then how long the close gets beyond that.
const LAST_CHANCE: Duration = Duration::from_secs(1);
pub const CLOSE_GRACE: Duration = Duration::from_millis(200);

/// Closes the port without waiting for a stalled line, and says what became of its output.
///
/// The system keeps a process from ending for 30 seconds while an adapter holds bytes, and most
/// adapters cannot drop them. With `force`, flow control is turned off to get those out.
pub async fn close(session: &Session, port: Option<SerialPort>, force: bool) -> Option<String> {
    let (outbox, mut queued, mut forced) = (&session.outbox, 0, false);
    if let Some(port) = port {
        let send = async {
            // The rest of a paced script must not be sent in a rush, or after a missing prompt.
            if !outbox.is_paced() {
                session.send(&port).await?;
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
        session.screen.show_arrived(&port);
        let closed = port.close().await.err();
        match closed.and_then(|error| stopbit::Error::of(&error)?.unsent()) {
            Some(0) if queued + outbox.len() == 0 => {
                return Some("the adapter has not sent its last bytes".to_owned());
            }
            given_up => queued = queued.max(given_up.unwrap_or(0)),
        }
    }
    let lost = queued + outbox.clear();
    let news = [
        (lost > 0).then(|| format!("{lost} bytes were not sent")),
        forced.then(|| "what the adapter held was sent without flow control".to_owned()),
    ];
    news.into_iter().flatten().reduce(|first, second| format!("{first}; {second}"))
}

/// Returns whether there was any.
async fn stop_flow_control(port: &SerialPort) -> io::Result<bool> {
    let mut settings = port.settings()?;
    let was_on = settings.rts_cts || settings.xon_xoff != XonXoff::Off;
    (settings.rts_cts, settings.xon_xoff) = (false, XonXoff::Off);
    port.configure(&settings, When::Now).await.map(|()| was_on)
}
