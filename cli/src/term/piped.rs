//! Sending a file or another program's output.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::time::Duration;

use stopbit::SerialPort;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep, timeout};

use super::outbox::Outbox;
use super::session::Session;
use crate::message::because;

/// Sends standard input, and shows what comes until `wait` after its end.
pub async fn run(
    session: &Session,
    port: &SerialPort,
    wait: Duration,
    stall_limit: Duration,
) -> io::Result<()> {
    let mut receive = pin!(session.receive(port));
    tokio::select! {
        biased;
        sent = send(session, port) => sent?,
        error = &mut receive => return Err(error),
        Err(error) = watch_for_stall(&session.outbox, port, stall_limit) => return Err(error),
    }
    match timeout(wait, receive).await {
        // A device may well answer a command by going away.
        Ok(error) if error.kind() != ErrorKind::BrokenPipe => Err(error),
        _ => Ok(()),
    }
}

async fn send(session: &Session, port: &SerialPort) -> io::Result<()> {
    if let Some(board) = session.options.reset {
        board.reset(port).await?;
    }
    let (mut input, mut buffer) = (tokio::io::stdin(), [0; 4096]);
    // The last line needs no prompt, since it may be a command such as `reset`. So a missing
    // prompt is an error only once more input has come.
    let mut no_prompt = None;
    loop {
        let count = input.read(&mut buffer).await.map_err(because("cannot read the input"))?;
        if count == 0 {
            break;
        }
        buffer[..count].iter().for_each(|&byte| session.queue_text(byte));
        no_prompt.map_or(Ok(()), Err)?;
        no_prompt = match session.send(port).await {
            Err(error) if session.outbox.len() == 0 && error.kind() == ErrorKind::TimedOut => {
                Some(error)
            }
            sent => sent.map(|()| None)?,
        };
    }
    match no_prompt {
        Some(error) => session.screen.say(format_args!("after the last line: {error}")),
        None => session.outbox.drain(port).await?,
    }
    Ok(())
}

/// Fails once output has waited for the port for `limit`, and none of it has moved.
async fn watch_for_stall(outbox: &Outbox, port: &SerialPort, limit: Duration) -> io::Result<()> {
    let (mut seen, mut since) = (None, Instant::now());
    loop {
        sleep((limit / 4).max(Duration::from_millis(5))).await;
        let position = outbox.is_held_up().then_some((outbox.taken(), port.output_queued()?));
        if position.is_none() || position != seen {
            (seen, since) = (position, Instant::now());
        } else if since.elapsed() >= limit {
            return Err(io::Error::other(format!("the line stood still for {limit:?}")));
        }
    }
}
