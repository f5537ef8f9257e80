//! Sending a file or another program's output.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::time::Duration;

use stopbit::SerialPort;
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use crate::line::write_some;
use crate::screen::Screen;

/// Sends standard input as it is, and shows what comes until `wait` after its end.
pub async fn run(
    port: &SerialPort,
    unsent: &mut Vec<u8>,
    screen: &mut Screen,
    wait: Duration,
    patience: Duration,
) -> io::Result<()> {
    let mut showing = pin!(show(port, screen));
    tokio::select! {
        biased;
        sent = send(port, unsent, patience) => sent?,
        Err(error) = &mut showing => return Err(error),
    }
    match timeout(wait, showing).await {
        // A device may well answer a command by going away.
        Ok(Err(error)) if error.kind() != ErrorKind::BrokenPipe => Err(error),
        _ => Ok(()),
    }
}

async fn send(port: &SerialPort, unsent: &mut Vec<u8>, patience: Duration) -> io::Result<()> {
    let mut input = tokio::io::stdin();
    unsent.reserve(4096);
    while input.read_buf(unsent).await? > 0 {
        while !unsent.is_empty() {
            while_moving(port, patience, write_some(port, unsent)).await?;
        }
    }
    while_moving(port, patience, port.drain()).await
}

/// Waits for `call`, unless the output stands still for `patience`.
async fn while_moving(
    port: &SerialPort,
    patience: Duration,
    call: impl Future<Output = io::Result<()>>,
) -> io::Result<()> {
    let mut call = pin!(call);
    loop {
        let queued = port.output_queued()?;
        match timeout(patience, &mut call).await {
            Ok(result) => return result,
            Err(_) if port.output_queued()? != queued => {}
            Err(_) => {
                return Err(io::Error::other(format!("the line stood still for {patience:?}")));
            }
        }
    }
}

async fn show(port: &SerialPort, screen: &mut Screen) -> io::Result<()> {
    let mut buf = [0; 4096];
    loop {
        match port.read(&mut buf).await {
            Err(error) if error.kind() == ErrorKind::InvalidData => eprintln!("term: {error}"),
            count => screen.show(&buf[..count?]).await?,
        }
    }
}
