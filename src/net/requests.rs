//! What the client sends: output for the port, and requests, which are carried out in order.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;

use super::buffer::Buffer;
use super::changes::Changes;
use super::link::{GRACE, Link};
use super::{failure, reports};
use crate::backend::net::fields;
use crate::backend::net::telnet::{Command, Item, Topic, line_state, purge};
use crate::{Error, OnBreak, OnError, Queue, Settings};

/// How long a change waits for the output before it. A client can only estimate when its bytes
/// have left, and this covers its error, yet a stalled line can still be reconfigured.
const SETTLE: Duration = Duration::from_millis(250);

/// Serves the client until it has left and its output has been sent.
pub(super) async fn answer<S: AsyncRead + AsyncWrite + Unpin>(
    link: &Link<'_, S>,
    changes: &mut Changes,
) -> io::Result<()> {
    let mut buf = Buffer::new();
    let left = loop {
        match link.read(buf.room()).await {
            Ok(0) => break Ok(()),
            Ok(count) => take_in(link, changes, buf.filled(count)).await?,
            // That is how a client with unread input closes.
            Err(error) if error.kind() == ErrorKind::ConnectionReset => break Ok(()),
            Err(error) => break Err(Error::from_io(error)),
        }
    };
    if let Some(unsent) = link.drain_unless_stalled(GRACE).await? {
        let reason = format!("the line is stalled, and {unsent} bytes were not sent");
        return Err(failure(
            link.port,
            Error::new(ErrorKind::TimedOut, reason).with_unsent(unsent),
        ));
    }
    left.map_err(|error| {
        failure(link.port, error.meaning(ErrorKind::ConnectionAborted, "the stream failed"))
    })
}

async fn take_in<S: AsyncRead + AsyncWrite + Unpin>(
    link: &Link<'_, S>,
    changes: &mut Changes,
    mut input: &[u8],
) -> io::Result<()> {
    let now = Instant::now();
    let mut next = || {
        let item = link.state().telnet.next(&mut input, now);
        item.map_err(|excess| failure(link.port, Error::from_io(excess.into())))
    };
    let mut item = next()?;
    while let Some(this) = item {
        item = next()?;
        match this {
            Item::Data(data) => link.state().backlog.extend_from_slice(data),
            Item::ComPort(on) => link.wish(|wishes| wishes.com_port = on),
            Item::Malformed => {}
            Item::Command(request) => {
                // pyserial does not say WILL if it has already heard our DO.
                link.wish(|wishes| wishes.com_port = true);
                tracing::debug!(path = %link.port.path().display(), ?request, "serving");
                // Boxed, so that an idle connection does not hold room for every kind of request.
                match item {
                    Some(Item::Command(second)) if is_pair(request, second) => {
                        item = next()?;
                        Box::pin(set_lines(link, changes, &[request, second])).await;
                    }
                    _ => Box::pin(carry_out(link, changes, request)).await,
                }
            }
        }
    }
    Ok(())
}

/// DTR and RTS that came together are set in one step, since a gap spoils an ESP32's reset.
fn is_pair(first: Command, second: Command) -> bool {
    matches!((first.topic, second.topic), (Topic::Dtr, Topic::Rts) | (Topic::Rts, Topic::Dtr))
}

async fn carry_out<S: AsyncRead + AsyncWrite + Unpin>(
    link: &Link<'_, S>,
    changes: &mut Changes,
    request: Command,
) {
    let Command { topic, value } = request;
    let answer = match topic {
        Topic::Speed
        | Topic::DataBits
        | Topic::Parity
        | Topic::StopBits
        | Topic::Flow
        | Topic::InboundFlow => change_setting(link, changes, request).await,
        Topic::Dtr | Topic::Rts => return set_lines(link, changes, &[request]).await,
        Topic::Break => {
            match request.level() {
                Some(true) if !matches!(link.drain_unless_stalled(SETTLE).await, Ok(None)) => {}
                Some(on) => changes.set_break(on).await,
                None => {}
            }
            topic.switch(changes.is_breaking())
        }
        Topic::Purge => topic.with(discard(link, value).await),
        Topic::LineMask => topic.with(report_errors(link, changes, value).await),
        Topic::ModemMask => {
            link.wish(|wishes| wishes.modem_mask = value);
            request
        }
        Topic::LineState => topic.with(0),
        Topic::ModemState => match link.port.modem_lines().await {
            Ok(lines) => topic.with(reports::levels(&lines)),
            Err(_) => return,
        },
        Topic::Suspend | Topic::Resume => {
            return link.wish(|wishes| wishes.suspended = topic == Topic::Suspend);
        }
    };
    link.send(answer);
}

/// An accepted value is answered as it was asked, since pyserial takes a rounded speed for a no.
async fn change_setting<S: AsyncRead + AsyncWrite + Unpin>(
    link: &Link<'_, S>,
    changes: &mut Changes,
    request: Command,
) -> Command {
    if let Some(wanted) = fields::set(changes.settings(), request) {
        if wanted != *changes.settings() {
            let _ = timeout(SETTLE, link.drain()).await;
        }
        if changes.configure(wanted).await {
            return request;
        }
    }
    fields::get(changes.settings(), request.topic)
}

async fn set_lines<S: AsyncRead + AsyncWrite + Unpin>(
    link: &Link<'_, S>,
    changes: &mut Changes,
    requests: &[Command],
) {
    let level = |topic| requests.iter().find(|request| request.topic == topic)?.level();
    let (dtr, rts) = (level(Topic::Dtr), level(Topic::Rts));
    if dtr.or(rts).is_some() {
        let _ = timeout(SETTLE, link.drain()).await;
        changes.set_lines(dtr, rts).await;
    }
    let (dtr, rts) = changes.lines();
    for Command { topic, .. } in requests {
        link.send(topic.switch(if *topic == Topic::Dtr { dtr } else { rts }));
    }
}

/// Returns those of `queues` that were emptied.
async fn discard<S: AsyncRead + AsyncWrite + Unpin>(link: &Link<'_, S>, queues: u32) -> u32 {
    if queues > purge::INPUT | purge::OUTPUT {
        return 0;
    }
    if queues & purge::OUTPUT != 0 {
        link.state().backlog.clear();
    }
    let mut emptied = 0;
    for (bit, queue) in [(purge::OUTPUT, Queue::Output), (purge::INPUT, Queue::Input)] {
        if queues & bit != 0 && link.port.discard(queue).await.is_ok() {
            emptied |= bit;
        }
    }
    emptied
}

/// Has the port report what `mask` asks for, and returns the mask in force.
async fn report_errors<S: AsyncRead + AsyncWrite + Unpin>(
    link: &Link<'_, S>,
    changes: &mut Changes,
    mask: u32,
) -> u32 {
    const DAMAGE: u32 = line_state::PARITY | line_state::FRAMING;
    let first = changes.first_settings();
    // Some ports see breaks only while they look for damage, and others never see damage.
    let choices: &[_] = match mask & (DAMAGE | line_state::BREAK) {
        0 => &[(first.on_error, first.on_break, mask)],
        _ => &[
            (OnError::Report, OnBreak::Report, mask),
            (OnError::Unchecked, OnBreak::Report, mask & !DAMAGE),
        ],
    };
    for &(on_error, on_break, granted) in choices {
        if changes.configure(Settings { on_error, on_break, ..changes.settings().clone() }).await {
            link.wish(|wishes| wishes.line_mask = granted);
            break;
        }
    }
    link.state().wishes.line_mask
}
