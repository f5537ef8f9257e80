//! What an RFC 2217 client is told in its own time: the modem lines, overruns and the end of its
//! output. None of these ever returns. A hang-up is for the reader to report, after the last bytes.

use std::future::pending;
use std::io;
use std::time::Duration;

use super::client::{Client, ClientState};
use crate::backend::net::telnet::Topic;
use crate::backend::net::telnet::line_state::{OVERRUN, TRANSMITTER_EMPTY};
use crate::backend::net::telnet::modem_state::{CTS, DCD, DSR, RI};
use crate::{Line, ModemLines, SerialPort};

/// How often the port's counters are read for a client that wants to hear of overruns.
const OVERRUN_POLL: Duration = Duration::from_millis(100);

/// Tells of the modem lines, and then of each change. A port without them says nothing.
pub(super) async fn modem_lines(
    port: &SerialPort,
    client: &Client,
    first: Option<ModemLines>,
) -> io::Result<()> {
    let Some(mut told) = first else {
        return pending().await;
    };
    let may_tell = |state: &ClientState| state.wishes.com_port && state.has_room();
    client.until(|state| state.wishes.com_port).await;
    client.until_moved(may_tell).await;
    let mask = client.state().wishes.modem_mask;
    if mask != 0 {
        client.state().send(Topic::ModemState.with(levels(&told) & mask));
    }
    while let Ok(now) = Box::pin(port.modem_change(told)).await {
        client.until_moved(may_tell).await;
        let changed = now.changed_since(&told).into_iter().map(|line| match line {
            Line::Cts => CTS,
            Line::Dsr => DSR,
            Line::Dcd => DCD,
            Line::Ri => RI,
        });
        let changed: u32 = changed.sum();
        // For RI the bit means that a ring has ended.
        let news = levels(&now) | ((changed & !(levels(&now) & RI)) >> 4);
        let mut state = client.state();
        let mask = state.wishes.modem_mask;
        if (changed | (changed >> 4)) & mask != 0 {
            state.send(Topic::ModemState.with(news & mask));
        }
        told = now;
    }
    pending().await
}

/// Tells when the port has lost input, which only its counters show.
pub(super) async fn overruns(port: &SerialPort, client: &Client) -> io::Result<()> {
    client.until(|state| state.wishes.line_mask & OVERRUN != 0).await;
    let mut told = None;
    while let Ok(counters) = Box::pin(port.counters()).await {
        let count = (counters.overruns, counters.buffer_overruns);
        if told.replace(count).is_some_and(|before| before != count) {
            client.until_moved(ClientState::has_room).await;
            client.state().give(OVERRUN, &[]);
        }
        Box::pin(tokio::time::sleep(OVERRUN_POLL)).await;
    }
    pending().await
}

/// Answers each question about the line's state once the output before it has left the port.
/// That is how our own client's drain knows the end, even on a stalled line or a pty.
pub(super) async fn drains(port: &SerialPort, client: &Client) -> io::Result<()> {
    loop {
        client.until(|state| !state.drain_requests.is_empty()).await;
        client.until_moved(|state| state.passed_on() >= state.drain_requests[0]).await;
        if Box::pin(port.drain()).await.is_err() {
            return pending().await;
        }
        let mut state = client.state();
        state.drain_requests.pop_front();
        state.send(Topic::LineState.with(TRANSMITTER_EMPTY));
    }
}

pub(super) fn levels(lines: &ModemLines) -> u32 {
    let bits = [(lines.cts, CTS), (lines.dsr, DSR), (lines.ri, RI), (lines.dcd, DCD)];
    bits.into_iter().filter_map(|(on, bit)| on.then_some(bit)).sum()
}
