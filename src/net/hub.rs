//! What the sessions on one port share, and the handing of the port's input to all of them.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::timeout;

use super::buffer::Buffer;
use super::changes::Admission;
use super::client::{Client, ClientState};
use crate::backend::net::fields;
use crate::backend::net::telnet::line_state::{BREAK, FRAMING, PARITY};
use crate::rt::{lock, race};
use crate::{Event, Parity, Settings, SharedPort};

/// How far a client may fall behind the fastest one.
const MOST_LAG: usize = 1024 * 1024;
/// How long such a client is given to make up half of that. A pty can deliver a megabyte while a
/// healthy client merely waits for a processor.
const CATCH_UP: Duration = Duration::from_millis(500);
/// How long a hang-up may wait behind input that no client is taking.
const HANG_UP_CHECK: Duration = Duration::from_secs(5);

pub(super) struct Hub {
    pub(super) port: SharedPort,
    pub(super) admission: Admission,
    /// Locked before any client's state.
    clients: Mutex<Vec<Arc<Client>>>,
    /// Notified when a client has come, gone or gained room.
    pub(super) changed: Notify,
    /// Held by the one future that reads the port, so that all clients get the input in order.
    reader: tokio::sync::Mutex<Buffer>,
}

/// Keeps a client among those that get the input, until it is dropped.
pub(super) struct Membership<'a>(&'a Hub, &'a Arc<Client>);

impl Drop for Membership<'_> {
    fn drop(&mut self) {
        lock(&self.0.clients).retain(|client| !Arc::ptr_eq(client, self.1));
        self.0.changed.notify_waiters();
    }
}

impl Hub {
    pub(super) fn new(port: SharedPort) -> Self {
        Self {
            port,
            admission: Admission::default(),
            clients: Mutex::default(),
            changed: Notify::new(),
            reader: Buffer::new().into(),
        }
    }

    pub(super) fn join<'a>(&'a self, client: &'a Arc<Client>) -> Membership<'a> {
        lock(&self.clients).push(client.clone());
        self.changed.notify_waiters();
        Membership(self, client)
    }

    /// How many clients `holds` is true of.
    pub(super) fn count(&self, holds: impl Fn(&ClientState) -> bool) -> usize {
        lock(&self.clients).iter().filter(|client| holds(&client.state())).count()
    }

    /// Applies `change` to every client but `own`, and wakes their sessions.
    fn update_others(&self, own: Option<&Client>, change: impl Fn(&mut ClientState)) {
        let is_other =
            |client: &&Arc<Client>| !own.is_some_and(|own| std::ptr::eq(own, &***client));
        // Copied, so that no waker runs under the lock. For a lone client that allocates nothing.
        let others = Vec::from_iter(lock(&self.clients).iter().filter(is_other).cloned());
        others.iter().for_each(|client| client.update(&change));
    }

    /// Tells the other RFC 2217 clients that `own` has changed the settings.
    pub(super) fn announce(&self, own: &Client, old: &Settings, new: &Settings) {
        let news = fields::changes(Some(old), new);
        self.update_others(Some(own), |client| match client.telnet.check_output() {
            _ if !client.wishes.com_port => {}
            Ok(()) => news.iter().for_each(|&command| client.send(command)),
            Err(_) => client.drop_as_too_slow(),
        });
    }

    /// Passes the input on to every client, until the port fails.
    ///
    /// Each session runs this. One of them reads, and when it ends the next takes over. So a lone
    /// client is served with no step from task to task.
    pub(super) async fn pass_input(&self, own: &Client) -> io::Result<()> {
        let mut buf = self.reader.lock().await;
        loop {
            if self.count(|client| !client.has_room()) > 0 {
                Box::pin(self.await_room()).await?;
            }
            self.read_once(Some(own), &mut buf).await?;
        }
    }

    pub(super) async fn discard_unclaimed_input(&self) -> io::Error {
        let has_clients = || !lock(&self.clients).is_empty();
        loop {
            self.until(|| !has_clients()).await;
            let arrival = async {
                self.until(has_clients).await;
                Ok(())
            };
            let read = async { self.read_once(None, &mut *self.reader.lock().await).await };
            if let Err(error) = race(arrival, read).await {
                return error;
            }
        }
    }

    async fn read_once(&self, own: Option<&Client>, buf: &mut Buffer) -> io::Result<()> {
        let (errors, data): (_, &[u8]) = match self.port.read_event(buf.room()).await? {
            Event::Data(0) => return self.check_present(),
            Event::Data(count) => (0, buf.filled(count)),
            Event::Break => (BREAK, &[0]),
            // The port does not say which of the two it was.
            Event::Damaged(byte) => match self.port.last_settings()?.parity {
                Parity::None => (FRAMING, &[byte]),
                _ => (PARITY | FRAMING, &[byte]),
            },
            Event::Collision => (FRAMING, &[]),
        };
        // The reading session needs no wake-up, since it writes to its stream later in this poll.
        own.inspect(|own| own.state().give(errors, data));
        self.update_others(own, |client| client.give(errors, data));
        Ok(())
    }

    /// Waits until some client has room, and then drops those that are too far behind it.
    async fn await_room(&self) -> io::Result<()> {
        let may_read = || {
            self.count(|client| !client.is_unreachable && client.has_room()) > 0
                || self.count(|client| !client.is_unreachable) == 0
        };
        while timeout(HANG_UP_CHECK, self.until(may_read)).await.is_err() {
            self.check_present()?;
        }
        if self.count(|client| client.lag() > MOST_LAG) > 0 {
            let lags = |client: &ClientState| client.lag() > MOST_LAG / 2;
            let _ = timeout(CATCH_UP, self.until(|| self.count(lags) == 0)).await;
            self.update_others(None, |client| {
                if lags(client) {
                    client.drop_as_too_slow();
                }
            });
        }
        Ok(())
    }

    async fn until(&self, holds: impl Fn() -> bool) {
        loop {
            // Made before the check, so that a change in between is not missed.
            let changed = self.changed.notified();
            if holds() {
                return;
            }
            changed.await;
        }
    }

    fn check_present(&self) -> io::Result<()> {
        self.port.output_queued().map(drop)
    }
}
