//! What the client sends: output for the port, and requests, which are carried out in order.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;

use super::buffer::Buffer;
use super::changes::{Access, accepted, outputs};
use super::client::Wishes;
use super::link::{Allowance, Link};
use super::reports;
use crate::backend::net::fields;
use crate::backend::net::telnet::line_state::{BREAK, FRAMING, PARITY};
use crate::backend::net::telnet::{Command, Item, Topic, purge};
use crate::{Error, OnBreak, OnError, Queue, Settings};

/// How long a change waits for the output before it. A client can only estimate when its bytes
/// have left, and this covers its error, yet a stalled line can still be reconfigured.
const OUTPUT_WAIT: Duration = Duration::from_millis(250);
/// How many questions about the line's state may wait for output. More are answered "not empty".
const MOST_DRAIN_REQUESTS: usize = 64;
const DAMAGE: u32 = PARITY | FRAMING;

/// Carries out one client's requests.
pub(super) struct Requests<'a, S> {
    pub(super) link: &'a Link<'a, S>,
    /// `None` for a read-only client, whose requests are answered with the value in force.
    pub(super) access: Option<&'a mut Access>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Requests<'_, S> {
    /// Serves the client until it leaves or is stopped. Returns the stream's error, if it failed.
    pub(super) async fn run(&mut self) -> io::Result<Option<io::Error>> {
        let (mut buf, mut allowance) = (Buffer::new(), Allowance::FULL);
        loop {
            match self.link.read(buf.room(), &mut allowance).await {
                Ok(0) => return Ok(None),
                Ok(count) => self.take_in(buf.filled(count)).await?,
                // That is how a client with unread input closes.
                Err(error) if error.kind() == ErrorKind::ConnectionReset => return Ok(None),
                Err(error) => return Ok(Some(error)),
            }
        }
    }

    async fn take_in(&mut self, mut input: &[u8]) -> io::Result<()> {
        let (link, now) = (self.link, Instant::now());
        let mut next = || {
            let item = link.client.state().telnet.next(&mut input, now);
            item.map_err(|excess| link.failure(Error::from_io(excess.into())))
        };
        let mut item = next()?;
        // The futures are boxed, so that an idle session holds no room for every kind of request.
        while let Some(this) = item {
            item = next()?;
            match this {
                Item::Data(_) | Item::Break if self.access.is_none() => {}
                Item::Data(data) => link.client.state().accept(data),
                Item::Break => Box::pin(self.send_break()).await,
                Item::ComPort(true) => link.client.state().wishes.com_port = true,
                Item::ComPort(false) => {
                    link.client.state().wishes = Wishes::NONE;
                    link.hub.changed.notify_waiters();
                }
                Item::Malformed | Item::Signature(_) => {}
                Item::Command(request) => {
                    // pyserial does not say WILL if it has already heard our DO.
                    link.client.state().wishes.com_port = true;
                    tracing::debug!(path = %link.port.path().display(), ?request, "serving");
                    match item {
                        Some(Item::Command(second)) if is_pair(request, second) => {
                            item = next()?;
                            Box::pin(self.set_lines(&[request, second])).await;
                        }
                        _ => Box::pin(self.carry_out(request)).await,
                    }
                }
            }
        }
        Ok(())
    }

    async fn carry_out(&mut self, request: Command) {
        let (link, Command { topic, value }) = (self.link, request);
        let answer = match topic {
            Topic::Speed
            | Topic::DataBits
            | Topic::Parity
            | Topic::StopBits
            | Topic::Flow
            | Topic::InboundFlow => self.change_setting(request).await,
            Topic::Dtr | Topic::Rts => return self.set_lines(&[request]).await,
            Topic::Break => Some(topic.switch(self.set_break(request.level()).await)),
            Topic::Purge => Some(topic.with(self.discard(value).await)),
            Topic::LineMask => Some(topic.with(self.report_errors(value).await)),
            Topic::ModemMask => {
                link.client.state().wishes.modem_mask = value;
                Some(request)
            }
            Topic::LineState => {
                let state = &mut *link.client.state();
                if state.drain_requests.len() < MOST_DRAIN_REQUESTS {
                    return state.drain_requests.push_back(state.accepted);
                }
                Some(topic.with(0))
            }
            Topic::ModemState => {
                let lines = link.port.modem_lines().await.ok();
                lines.map(|lines| topic.with(reports::levels(&lines)))
            }
            Topic::Suspend | Topic::Resume => {
                link.client.state().wishes.suspended = topic == Topic::Suspend;
                return link.hub.changed.notify_waiters();
            }
        };
        answer.into_iter().for_each(|answer| link.send(answer));
    }

    /// An accepted value is answered as it was asked, since pyserial takes a rounded speed for a no.
    async fn change_setting(&self, request: Command) -> Option<Command> {
        let link = self.link;
        let Some(access) = &self.access else {
            return Some(fields::get(&link.port.settings().ok()?, request.topic));
        };
        let mut changes = access.changes().await;
        let old = changes.settings().clone();
        if let Some(wanted) = fields::set(&old, request) {
            if wanted != old {
                let _ = timeout(OUTPUT_WAIT, link.drain()).await;
            }
            if changes.configure(wanted).await {
                link.hub.announce(link.client, &old, changes.settings());
                return Some(request);
            }
        }
        Some(fields::get(&old, request.topic))
    }

    async fn set_lines(&self, requests: &[Command]) {
        let level = |topic| requests.iter().find(|request| request.topic == topic)?.level();
        let (dtr, rts) = match (&self.access, level(Topic::Dtr), level(Topic::Rts)) {
            (None, ..) => outputs(self.link.port.modem_lines().await.ok()),
            (Some(access), None, None) => access.changes().await.lines(),
            (Some(access), dtr, rts) => {
                let _ = timeout(OUTPUT_WAIT, self.link.drain()).await;
                let mut changes = access.changes().await;
                changes.set_lines(dtr, rts).await;
                changes.lines()
            }
        };
        for Command { topic, .. } in requests {
            self.link.send(topic.switch(if *topic == Topic::Dtr { dtr } else { rts }));
        }
    }

    /// Returns whether the client's break is on afterwards.
    async fn set_break(&mut self, level: Option<bool>) -> bool {
        let Some(access) = &mut self.access else {
            return false;
        };
        match level {
            Some(true) if !is_ready_for_break(self.link).await => {}
            Some(on) => access.set_break(on).await,
            None => {}
        }
        access.is_breaking()
    }

    /// Telnet's break has no length and no answer.
    async fn send_break(&self) {
        if is_ready_for_break(self.link).await {
            accepted(self.link.port.send_break().await);
        }
    }

    /// Returns those of `queues` that were emptied. The port's own queues are left alone while
    /// they may hold another client's bytes.
    async fn discard(&self, queues: u32) -> u32 {
        let link = self.link;
        if queues > purge::INPUT | purge::OUTPUT {
            return 0;
        }
        let mut emptied = queues;
        if queues & purge::OUTPUT != 0 {
            link.client.state().backlog.clear();
            let is_ours = self.access.as_ref().is_some_and(|access| access.is_alone());
            if is_ours && link.port.discard(Queue::Output).await.is_err() {
                emptied &= !purge::OUTPUT;
            }
        }
        if queues & purge::INPUT != 0 {
            link.client.state().discard_input();
            link.hub.changed.notify_waiters();
            if link.hub.count(|_| true) == 1 && link.port.discard(Queue::Input).await.is_err() {
                emptied &= !purge::INPUT;
            }
        }
        emptied
    }

    /// Has the port report what `mask` asks for, and returns the mask in force.
    async fn report_errors(&self, mask: u32) -> u32 {
        let link = self.link;
        // Set at once, since the port may report something before it has been asked what it can.
        link.client.state().wishes.line_mask = mask;
        if let Some(access) = &self.access {
            let mut changes = access.changes().await;
            let askers = link.hub.count(|client| client.wishes.line_mask & (DAMAGE | BREAK) != 0);
            let first = changes.first_settings();
            // Some ports see breaks only while they look for damage, and others never see damage.
            let choices: &[_] = match askers {
                0 => &[(first.on_error, first.on_break)],
                _ => &[(OnError::Report, OnBreak::Report), (OnError::Unchecked, OnBreak::Report)],
            };
            for &(on_error, on_break) in choices {
                let wanted = Settings { on_error, on_break, ..changes.settings().clone() };
                if changes.configure(wanted).await {
                    break;
                }
            }
        }
        let settings = match &self.access {
            Some(access) => access.changes().await.settings().clone(),
            None => link.port.last_settings().unwrap_or_default(),
        };
        let mut granted = mask;
        if settings.on_error != OnError::Report {
            granted &= !DAMAGE;
        }
        if settings.on_break != OnBreak::Report {
            granted &= !BREAK;
        }
        link.client.state().wishes.line_mask = granted;
        granted
    }
}

/// DTR and RTS that came together are set in one step, since a gap spoils an ESP32's reset.
fn is_pair(first: Command, second: Command) -> bool {
    matches!((first.topic, second.topic), (Topic::Dtr, Topic::Rts) | (Topic::Rts, Topic::Dtr))
}

/// A break waits for all of the output before it, and is refused on a stalled line.
async fn is_ready_for_break<S: AsyncRead + AsyncWrite + Unpin>(link: &Link<'_, S>) -> bool {
    matches!(link.drain_unless_stalled(OUTPUT_WAIT).await, Ok(true))
}
