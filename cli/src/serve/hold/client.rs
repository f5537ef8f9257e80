//! The clients' side of the bridge.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;
use tracing::{Instrument, debug, warn};

use crate::serve::listener::{Client, Reader, Writer};
use crate::serve::sessions::{BUSY, CLOSE_NOTICED, Sessions};
use crate::serve::spec::WhenBusy;
use crate::serve::status::Visit;

/// How far a client may get ahead of the device before it is held back.
///
/// Once a client has closed, the first answer that reaches it makes its system throw away what it
/// has not transmitted yet. So its bytes are safer here than there.
const READ_AHEAD: usize = 4 << 20;

/// A client that sends this much in this time is faster than a serial line, and is unloading its
/// buffers. For the same reason, answers wait until it has finished or is held back.
const RUSH: (usize, Duration) = (32_000, Duration::from_millis(100));

/// How long in all we wait for the bytes that a replaced client still has on their way.
const LINGER: Duration = Duration::from_millis(250);

/// More than two systems' socket buffers hold. Anything beyond was sent after the replacement.
const MOST_ON_THE_WAY: usize = 16 << 20;

/// All that one client sends. It outlives the connection.
pub struct Upload {
    pub from: String,
    pub bytes: DuplexStream,
    /// The client has been replaced, or has ended its side. TCP does not tell a close from that.
    pub left: CancellationToken,
}

/// The way back to a client.
pub struct Download {
    writer: Writer,
    not_before: watch::Receiver<Instant>,
}

impl Download {
    async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        loop {
            let due = *self.not_before.borrow();
            if due <= Instant::now() {
                return self.writer.write_all(bytes).await;
            }
            sleep_until(due).await;
            // If more has come meanwhile, the client's reader sees it first.
            tokio::task::yield_now().await;
        }
    }
}

/// Accepts clients for ever, and passes on the two directions of each. When the future is dropped,
/// the last client is treated as one that has been replaced.
pub async fn admit(
    sessions: &Sessions,
    uploads: mpsc::Sender<Upload>,
    newcomers: mpsc::Sender<Download>,
) {
    let (mut last, refuses) = (None, sessions.spec.options.when_busy == WhenBusy::Refuse);
    while let Ok(place) = uploads.reserve().await {
        let client = sessions.accept().await;
        if let Some((left, _)) = last.as_ref().filter(|_| refuses) {
            if timeout(CLOSE_NOTICED, CancellationToken::cancelled(left)).await.is_err() {
                client.refuse(BUSY);
                continue;
            }
        }
        let (Client { name, reader, writer }, left) = (client, CancellationToken::new());
        last = Some((left.clone(), left.clone().drop_guard()));
        let ((pipe, bytes), (hold, not_before)) =
            (duplex(READ_AHEAD), watch::channel(Instant::now()));
        let _ = newcomers.send(Download { writer, not_before }).await;
        let visit = sessions.status.arrive(&name, false, None);
        tokio::spawn(receive(reader, pipe, hold, left.clone(), visit).in_current_span());
        place.send(Upload { from: name, bytes, left });
    }
}

async fn receive(
    mut client: Reader,
    mut pipe: DuplexStream,
    hold: watch::Sender<Instant>,
    left: CancellationToken,
    _visit: Visit,
) {
    let _leaving = left.clone().drop_guard();
    let (mut buf, mut time_left, mut allowance) = (vec![0; 64 << 10], LINGER, MOST_ON_THE_WAY);
    let (mut since, mut recent) = (Instant::now(), 0);
    while allowance > 0 {
        let read = match left.run_until_cancelled(client.read(&mut buf)).await {
            Some(read) => read,
            None => {
                let began = Instant::now();
                let Ok(read) = timeout(time_left, client.read(&mut buf)).await else { return };
                time_left = time_left.saturating_sub(began.elapsed());
                read.inspect(|&count| allowance = allowance.saturating_sub(count))
            }
        };
        let count = match read {
            Ok(0) => return,
            Ok(count) => count,
            Err(error) => return debug!(%error, "the connection has failed"),
        };
        if since.elapsed() > RUSH.1 {
            (since, recent) = (Instant::now(), 0);
        }
        recent += count;
        if recent >= RUSH.0 {
            hold.send_replace(Instant::now() + RUSH.1);
        }
        if pipe.write_all(&buf[..count]).await.is_err() {
            return;
        }
    }
    warn!("cut off a replaced client that went on sending");
}

/// Sends the device's `input` to the newest client, or drops it if there is none.
pub async fn answer(mut input: DuplexStream, mut newcomers: mpsc::Receiver<Download>) {
    let (mut client, mut buf) = (None::<Download>, [0; 4096]);
    loop {
        let forward = async {
            while let Ok(count @ 1..) = input.read(&mut buf).await {
                let Some(to) = &mut client else { continue };
                if let Err(error) = to.send(&buf[..count]).await {
                    debug!(%error, "the connection has failed");
                    client = None;
                }
            }
        };
        client = tokio::select! {
            biased;
            Some(newcomer) = newcomers.recv() => Some(newcomer),
            () = forward => return,
        };
    }
}
