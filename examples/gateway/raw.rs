//! A plain bridge: bytes both ways, and nothing else.

use std::future::pending;
use std::io::{self, ErrorKind};

use bytes::{Buf, BytesMut};
use stopbit::SerialPort;
use stopbit::reconnect::Reconnector;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, copy, duplex, sink};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tracing::{Instrument, warn};

use crate::client::{self, Upload};

/// How many clients' bytes may queue for the device. Further clients wait to be accepted.
const QUEUED_CLIENTS: usize = 8;

/// How much of the device's input may wait for a client before the device is held back.
const HELD_INPUT: usize = 1 << 20;

/// Returns only if the reconnector gives up.
pub async fn serve(listener: TcpListener, mut reconnector: Reconnector) -> io::Result<()> {
    let port = crate::begin(&listener, &mut reconnector).await?;

    let (uploads, queue) = mpsc::channel(QUEUED_CLIENTS);
    let (newcomer, newcomers) = mpsc::channel(1);
    let (input, answers) = duplex(HELD_INPUT);
    let outbox = Outbox { queue, current: None, unsent: BytesMut::new() };
    tokio::select! {
        biased;
        () = client::admit(listener, uploads, newcomer) => Ok(()),
        () = client::answer(answers, newcomers) => Ok(()),
        ended = attend(port, reconnector, outbox, input) => ended,
    }
}

async fn attend(
    mut first: Option<SerialPort>,
    mut reconnector: Reconnector,
    mut outbox: Outbox,
    mut input: DuplexStream,
) -> io::Result<()> {
    loop {
        let port = match first.take() {
            Some(port) => port,
            None => tokio::select! {
                biased;
                () = outbox.drop_abandoned() => return Ok(()),
                port = reconnector.connect() => port?,
            },
        };
        let error = tokio::select! {
            Err(error) = outbox.deliver(&port) => error,
            Err(error) = listen(&port, &mut input) => error,
        };
        warn!(%error, "gap in the input and the output");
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
                self.current = Some(self.queue.recv().await.ok_or(ErrorKind::UnexpectedEof)?);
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
                tokio::spawn(report(upload, self.unsent.split().len() as u64).in_current_span());
            }
            let Some(next) = self.queue.recv().await else { return };
            self.current = Some(next);
        }
    }
}

async fn report(mut upload: Upload, taken: u64) {
    let bytes = taken + copy(&mut upload.bytes, &mut sink()).await.unwrap_or(0);
    if bytes > 0 {
        warn!(client = %upload.from, "dropped {bytes} bytes: the device is away, and the client has left");
    }
}
