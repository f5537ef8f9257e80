//! What the client is sent unasked: the port's input, its line errors and its modem lines.

use std::future::pending;
use std::io;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;

use super::buffer::Buffer;
use super::link::{GRACE, Link, State};
use crate::backend::net::telnet::Topic;
use crate::backend::net::telnet::line_state::{BREAK, DATA_READY, FRAMING, PARITY};
use crate::backend::net::telnet::modem_state::{CTS, DCD, DSR, RI};
use crate::{Event, Line, ModemLines, Parity};

/// Passes the input on until the port fails.
///
/// A break or a damaged byte is sent as a byte, right behind its notice. The notice says so as a
/// UART's status register does, by having "data ready" set.
pub(super) async fn input<S: AsyncRead + AsyncWrite + Unpin>(link: &Link<'_, S>) -> io::Result<()> {
    let mut buf = Buffer::new();
    loop {
        while timeout(GRACE, link.until(State::has_room)).await.is_err() {
            check_present(link)?;
        }
        let Some(event) = link.unless_suspended(link.port.read_event(buf.room())).await else {
            continue;
        };
        let (errors, byte) = match event? {
            Event::Data(0) => {
                check_present(link)?;
                continue;
            }
            Event::Data(count) => {
                link.state().telnet.send_data(buf.filled(count));
                continue;
            }
            Event::Break => (BREAK, Some(0)),
            Event::Collision => (FRAMING, None),
            // The port does not say which of the two it was.
            Event::Damaged(byte) => match link.port.settings()?.parity {
                Parity::None => (FRAMING, Some(byte)),
                _ => (PARITY | FRAMING, Some(byte)),
            },
        };
        let mut state = link.state();
        let mask = state.wishes.line_mask;
        if errors & mask != 0 {
            let ready = byte.map_or(0, |_| DATA_READY);
            state.telnet.send(Topic::LineState.with((errors | ready) & mask));
        }
        state.telnet.send_data(byte.as_slice());
    }
}

fn check_present<S>(link: &Link<'_, S>) -> io::Result<()> {
    link.port.output_queued().map(drop)
}

/// Tells the client of the modem lines, and then of each change. A port without them says nothing.
pub(super) async fn modem_lines<S: AsyncRead + AsyncWrite + Unpin>(
    link: &Link<'_, S>,
    first: Option<ModemLines>,
) -> io::Result<()> {
    let Some(mut told) = first else {
        return pending().await;
    };
    let may_tell = |state: &State<S>| state.wishes.com_port && state.has_room();
    link.until(may_tell).await;
    let mask = link.state().wishes.modem_mask;
    if mask != 0 {
        link.send(Topic::ModemState.with(levels(&told) & mask));
    }
    while let Ok(now) = link.port.modem_change(told).await {
        link.until(may_tell).await;
        let changed = now.changed_since(&told).into_iter().map(|line| match line {
            Line::Cts => CTS,
            Line::Dsr => DSR,
            Line::Dcd => DCD,
            Line::Ri => RI,
        });
        let changed: u32 = changed.sum();
        // For RI the bit means that a ring has ended.
        let news = levels(&now) | ((changed & !(levels(&now) & RI)) >> 4);
        let mask = link.state().wishes.modem_mask;
        if (changed | (changed >> 4)) & mask != 0 {
            link.send(Topic::ModemState.with(news & mask));
        }
        told = now;
    }
    // A hang-up is for `input` to report, after the last bytes.
    pending().await
}

pub(super) fn levels(lines: &ModemLines) -> u32 {
    let bits = [(lines.cts, CTS), (lines.dsr, DSR), (lines.ri, RI), (lines.dcd, DCD)];
    bits.into_iter().filter_map(|(on, bit)| on.then_some(bit)).sum()
}
