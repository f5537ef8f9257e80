//! The device's side of the bridge.

use std::future::pending;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use stopbit::SerialPort;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, copy, duplex, sink};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_util::bytes::{Buf, BytesMut};
use tracing::{Instrument, warn};

use super::client::{self, Upload};
use crate::serve::device::Device;
use crate::serve::sessions::Sessions;

/// How many clients' bytes may queue for the device. Further clients wait to be accepted.
const QUEUED_CLIENTS: usize = 8;

/// How much of the device's input may wait for a client before the device is held back.
const HELD_INPUT: usize = 1 << 20;

/// Bridges the device, of which `port` is the port if it is open, until the stop.
pub async fn run(sessions: &Sessions, device: &mut Device, mut port: Option<Arc<SerialPort>>) {
    let (uploads, queue) = mpsc::channel(QUEUED_CLIENTS);
    let (newcomer, newcomers) = mpsc::channel(1);
    let (input, answers) = duplex(HELD_INPUT);
    let mut outbox =
        Outbox { queue, current: None, unsent: BytesMut::new(), reports: JoinSet::new() };
    let admit = async {
        tokio::select! {
            biased;
            () = client::admit(sessions, uploads, newcomer) => {}
            _ = sessions.stop.requested() => {}
        }
        // The queue is closed now, so `attend` ends when it has delivered what is in it.
        sessions.stop.overdue().await;
    };
    tokio::select! {
        biased;
        () = admit => {}
        () = client::answer(answers, newcomers) => {}
        () = attend(&mut port, device, &mut outbox, input) => {}
    }
    outbox.drop_all().await;
    device.close(port, &sessions.stop).await;
}

/// Returns when no more clients will come, and the bytes of the last have been delivered or dropped.
async fn attend(
    current: &mut Option<Arc<SerialPort>>,
    device: &mut Device,
    outbox: &mut Outbox,
    mut input: DuplexStream,
) {
    loop {
        let port = match current.take() {
            Some(port) => port,
            None => tokio::select! {
                biased;
                () = outbox.drop_abandoned() => return,
                port = device.open() => port,
            },
        };
        *current = Some(port.clone());
        let ended = tokio::select! {
            delivered = outbox.deliver(&port) => delivered,
            Err(error) = listen(&port, &mut input) => Err(error),
        };
        let Err(error) = ended else { return };
        *current = None;
        device.lose(port, &error);
    }
}

async fn listen(port: &SerialPort, input: &mut DuplexStream) -> io::Result<()> {
    let mut buf = [0; 4096];
    loop {
        match port.read(&mut buf).await {
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                warn!(%error, "gap in the input");
            }
            count => input.write_all(&buf[..count?]).await?,
        }
    }
}

/// What clients have sent, one client after another. Cancelling a method loses nothing.
struct Outbox {
    queue: mpsc::Receiver<Upload>,
    current: Option<Upload>,
    /// Taken from `current`, and not yet written.
    unsent: BytesMut,
    /// The tasks that count and log the bytes of clients that have left.
    reports: JoinSet<()>,
}

impl Outbox {
    async fn deliver(&mut self, port: &SerialPort) -> io::Result<()> {
        loop {
            while !self.unsent.is_empty() {
                match port.write(&self.unsent).await {
                    // The reader ends the connection, once it has had the device's last bytes.
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => pending().await,
                    count => self.unsent.advance(count?),
                }
            }
            self.unsent.reserve(4096);
            let Some(upload) = &mut self.current else {
                let Some(next) = self.queue.recv().await else { return Ok(()) };
                self.current = Some(next);
                continue;
            };
            if upload.bytes.read_buf(&mut self.unsent).await? == 0 {
                self.current = None;
            }
        }
    }

    /// While the device is away, drops the bytes of each client that leaves.
    async fn drop_abandoned(&mut self) {
        loop {
            if let Some(upload) = &self.current {
                upload.left.cancelled().await;
            }
            if let Some(upload) = self.current.take() {
                let why = "the device is away, and the client has left";
                let reported = report(upload, self.unsent.split().len(), why);
                self.reports.spawn(reported.in_current_span());
                while self.reports.try_join_next().is_some() {}
            }
            let Some(next) = self.queue.recv().await else { return };
            self.current = Some(next);
        }
    }

    /// Drops all that is left when the service stops.
    async fn drop_all(mut self) {
        while let Some(upload) = self.current.take().or_else(|| self.queue.try_recv().ok()) {
            report(upload, self.unsent.split().len(), "they were lost as the service stopped")
                .await;
        }
        self.reports.join_all().await;
    }
}

/// Logs how many of a client's bytes are dropped: the rest of `upload`, and `taken` more.
async fn report(mut upload: Upload, taken: usize, why: &str) {
    let bytes = taken as u64 + copy(&mut upload.bytes, &mut sink()).await.unwrap_or(0);
    if bytes > 0 {
        warn!(client = %upload.from, "dropped {bytes} bytes: {why}");
    }
}
