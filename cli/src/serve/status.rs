//! What a port is doing: its device's state, its clients and its counts.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use stopbit::SerialPort;
use stopbit::net::SessionHandle;
use tracing::info;

#[derive(Clone, Default)]
pub struct Status(Arc<Mutex<Facts>>);

#[derive(Default)]
pub struct Facts {
    /// The port, while it is open.
    pub port: Weak<SerialPort>,
    /// Why it is not open, unless that is only for want of a client.
    pub down: Option<String>,
    /// Whether waiting is unlikely to cure that, as with a path that is no terminal.
    pub hopeless: bool,
    pub opens: u64,
    /// The bytes from and to the device, on the ports before this one.
    pub earlier_bytes: (u64, u64),
    clients: BTreeMap<u64, Present>,
    arrivals: u64,
}

struct Present {
    name: String,
    watches: bool,
    session: Option<SessionHandle>,
}

/// A client's entry in the status. Dropping it logs the departure.
pub struct Visit(Status, u64);

impl Status {
    pub fn facts(&self) -> MutexGuard<'_, Facts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn arrive(&self, name: &str, watches: bool, session: Option<SessionHandle>) -> Visit {
        info!(client = %name, watches, "new client");
        let mut facts = self.facts();
        facts.arrivals += 1;
        let id = facts.arrivals;
        facts.clients.insert(id, Present { name: name.to_owned(), watches, session });
        Visit(self.clone(), id)
    }

    /// The session of the first client that may write.
    pub fn writer(&self) -> Option<SessionHandle> {
        self.facts().clients.values().find(|client| !client.watches)?.session.clone()
    }

    pub fn log(&self) {
        let facts = self.facts();
        let port = facts.port.upgrade();
        let state = match (&port, &facts.down) {
            (Some(port), _) => port.settings().map_or("up".into(), |now| format!("up at {now}")),
            (None, Some(why)) => format!("down: {why}"),
            (None, None) => "closed".into(),
        };
        let stats = port.map(|port| port.stats()).unwrap_or_default();
        let bytes_from_device = facts.earlier_bytes.0 + stats.bytes_read;
        let bytes_to_device = facts.earlier_bytes.1 + stats.bytes_written;
        let (clients, arrivals, opens) = (facts.clients.len(), facts.arrivals, facts.opens);
        info!(clients, arrivals, opens, bytes_from_device, bytes_to_device, "status: {state}");
        facts.clients.values().for_each(|client| client.log("status: connected"));
    }
}

impl Present {
    fn log(&self, what: &str) {
        let stats = self.session.as_ref().map(SessionHandle::stats);
        let (sent, received) = stats.map(|it| (it.bytes_to_port, it.bytes_to_client)).unzip();
        info!(client = %self.name, watches = self.watches, sent, received, "{what}");
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        let gone = self.0.facts().clients.remove(&self.1);
        gone.inspect(|client| client.log("client gone"));
    }
}
