//! Serving a port with the library's sessions: who is admitted, and when the device is open.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use stopbit::SerialPort;
use stopbit::net::{Protocol, Server};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::{Instrument, warn};

use super::device::Device;
use super::listener::{Client, Listener};
use super::spec::{PortSpec, WhenBusy};
use super::status::Status;
use super::stop::Stop;
use crate::message::escape;

pub const BUSY: &str = "The port is busy: another client is using it";
const AWAY: &str = "The device is away";

/// How long a newcomer waits for a client that is leaving, or for the port to open on demand.
/// RFC 2217 clients give up after 3 s.
const NEWCOMERS_WAIT: Duration = Duration::from_millis(1500);

/// How long it waits to see whether the client before it has just closed its connection.
pub const CLOSE_NOTICED: Duration = Duration::from_millis(100);

/// How long the output of a client that has left, or has been replaced, may take.
const LAST_OUTPUT: Duration = Duration::from_secs(60);

/// How long a raw client that has closed its side is sent input, as `echo AT | nc -N` needs.
const RAW_LINGER: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Sessions {
    pub spec: Arc<PortSpec>,
    pub listener: Arc<Listener>,
    pub status: Status,
    pub stop: Stop,
}

impl Sessions {
    /// Serves the device, of which `first` is the port if it is open, until the stop.
    pub async fn run(&self, device: &mut Device, mut first: Option<Arc<SerialPort>>) {
        loop {
            let (port, client) = match first.take() {
                Some(port) => (port, None),
                None => tokio::select! {
                    biased;
                    _ = self.stop.requested() => return,
                    opened = Box::pin(self.open(device)) => opened,
                },
            };
            match self.serve(&port, client).await {
                Err(error) => device.lose(port, &error),
                Ok(()) => Box::pin(device.close(Some(port), &self.stop)).await,
            }
        }
    }

    pub async fn accept(&self) -> Client {
        self.listener.accept(self.spec.options.allow.as_deref()).await
    }

    /// Waits for a client, and opens the port for it.
    async fn open_on_demand(&self, device: &mut Device) -> (Arc<SerialPort>, Option<Client>) {
        loop {
            let client = self.accept().await;
            if let Ok(Some(port)) = timeout(NEWCOMERS_WAIT, device.try_open()).await {
                return (port, Some(client));
            }
            client.refuse(AWAY);
            device.close(None, &self.stop).await;
        }
    }

    /// Opens the port, and turns clients away meanwhile. On demand, it returns the client that asked.
    async fn open(&self, device: &mut Device) -> (Arc<SerialPort>, Option<Client>) {
        if self.spec.options.on_demand {
            return self.open_on_demand(device).await;
        }
        let mut opening = pin!(device.open());
        loop {
            tokio::select! {
                biased;
                port = &mut opening => return (port, None),
                client = self.accept() => client.refuse(AWAY),
            }
        }
    }

    /// Serves clients until the port hangs up, is no longer wanted, or has been stopped.
    async fn serve(&self, port: &Arc<SerialPort>, first: Option<Client>) -> io::Result<()> {
        let (server, mut clients) = (Server::new(port.clone()), JoinSet::new());
        let mut newcomer = first;
        let ended = loop {
            if let Some(client) = newcomer.take() {
                clients.spawn(self.clone().attend(server.clone(), client).in_current_span());
            }
            if clients.is_empty() && self.spec.options.on_demand {
                break Ok(());
            }
            tokio::select! {
                biased;
                _ = self.stop.requested() => break Ok(()),
                error = server.discard_unclaimed_input() => break Err(error),
                Some(_) = clients.join_next() => {}
                client = self.accept() => newcomer = Some(client),
            }
        };
        while clients.join_next().await.is_some() {}
        ended
    }

    async fn attend(self, server: Server, client: Client) {
        let options = &self.spec.options;
        let watches = match self.wait_for_place().await {
            Ok(()) => false,
            Err(_) if options.when_busy == WhenBusy::Watch => true,
            Err(why) => return client.refuse(why),
        };
        let is_raw = options.protocol == Protocol::Raw;
        let mut session = (server.session(options.protocol).read_only(watches).offer_echo(!is_raw))
            .gather(options.gather)
            .lower_dtr_between_clients(options.lower_dtr_between_clients)
            .linger(if is_raw { RAW_LINGER } else { Duration::ZERO });
        if let Some(limit) = options.idle_timeout {
            session = session.idle_timeout(limit);
        }
        // Nothing is awaited between finding the place free and taking it, and there is one thread.
        let handle = session.handle();
        let _visit = self.status.arrive(&client.name, watches, Some(handle.clone()));
        let stopping = async {
            handle.stop(self.stop.requested().await - Instant::now());
            self.stop.overdue().await;
            handle.stop(Duration::ZERO);
            std::future::pending().await
        };
        let served = tokio::select! {
            biased;
            served = session.serve(tokio::io::join(client.reader, client.writer)) => served,
            never = stopping => never,
        };
        if let Err(error) = served {
            let (error, lost_bytes) = (escape(&error.to_string()), handle.stats().bytes_unsent);
            warn!(client = %client.name, lost_bytes, "client cut off: {error}");
        }
    }

    /// Waits until no other client may write, unless they share. The error is for the newcomer.
    async fn wait_for_place(&self) -> Result<(), &'static str> {
        let (when_busy, arrived) = (self.spec.options.when_busy, Instant::now());
        while let Some(writer) = self.status.writer().filter(|_| when_busy != WhenBusy::Share) {
            if when_busy == WhenBusy::Replace || writer.stats().client_has_closed {
                writer.stop(LAST_OUTPUT);
                if arrived.elapsed() > NEWCOMERS_WAIT {
                    return Err("The last client's output is still being sent");
                }
            } else if arrived.elapsed() > CLOSE_NOTICED {
                return Err(BUSY);
            }
            sleep(Duration::from_millis(5)).await;
        }
        Ok(())
    }
}
