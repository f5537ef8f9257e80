//! Starting and stopping the tasks that serve the ports.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tracing::{Instrument, Level, Span, info, info_span, warn};

use super::device::Device;
use super::hold;
use super::listener::Listener;
use super::sessions::Sessions;
use super::spec::{Address, PortSpec};
use super::status::Status;
use super::stop::Stop;
use crate::message::escape;
use crate::sys::{ServiceSignal, ServiceSignals, raise_descriptor_limit};

/// How long the clients' output may take after a request to stop, unless the user says otherwise.
pub const STOP_TIMEOUT: &str = "20s";

/// All the ports that are being served.
pub struct Service {
    ports: Vec<Served>,
    stop_timeout: Duration,
    signals: ServiceSignals,
}

struct Served {
    spec: Arc<PortSpec>,
    listener: Arc<Listener>,
    status: Status,
    span: Span,
    deadline: watch::Sender<Option<Instant>>,
    task: JoinHandle<()>,
}

impl Service {
    /// Sets the process up for serving, with its log on standard error.
    pub fn new(log: Level, stop_timeout: Duration, signals: ServiceSignals) -> Self {
        let subscriber = tracing_subscriber::fmt().with_writer(io::stderr).with_target(false);
        // A log that has been closed must not end the service.
        subscriber.with_max_level(log).log_internal_errors(false).init();
        raise_descriptor_limit();
        Self { ports: Vec::new(), stop_timeout, signals }
    }

    /// Serves exactly `specs` from now on. Ports that have not changed are left alone, and so is
    /// everything if a new address cannot be had.
    ///
    /// Returns `false` if a request to stop came while it was waiting for the changed ports.
    pub async fn apply(&mut self, specs: Vec<PortSpec>) -> io::Result<bool> {
        let (mut unchanged, mut fresh) = (vec![false; self.ports.len()], Vec::new());
        for spec in specs {
            let is_same = |&index: &usize| !unchanged[index] && *self.ports[index].spec == spec;
            match (0..self.ports.len()).find(is_same) {
                Some(index) => unchanged[index] = true,
                None => fresh.push(spec),
            }
        }
        let changed = self.ports.iter().zip(&unchanged).filter(|(_, same)| !**same);
        let mut spare =
            Vec::from_iter(changed.map(|(old, _)| (old.spec.clone(), old.listener.clone())));
        let mut listeners = Vec::new();
        for spec in &fresh {
            listeners.push(match spare.iter().position(|(old, _)| old.listen == spec.listen) {
                Some(index) => spare.remove(index).1,
                None => Arc::new(Listener::bind(&spec.listen).await?),
            });
        }
        let mut unchanged = unchanged.into_iter();
        let (kept, changed) = self.ports.drain(..).partition(|_| unchanged.next() == Some(true));
        self.ports = kept;
        // The old port must have closed its device and its capture before the new one opens them.
        let interrupted = self.stop_ports(changed).await;
        self.ports.extend(fresh.into_iter().zip(listeners).map(Served::start));
        Ok(!interrupted)
    }

    /// Gives the clients' output until the timeout, or until a second request to stop.
    pub async fn stop(mut self) {
        info!("stopping");
        let ports = std::mem::take(&mut self.ports);
        self.stop_ports(ports).await;
    }

    /// Returns whether a request to stop has cut the wait short.
    async fn stop_ports(&mut self, mut ports: Vec<Served>) -> bool {
        let set = |ports: &[Served], time| {
            ports.iter().for_each(|port| _ = port.deadline.send_replace(Some(time)))
        };
        set(&ports, Instant::now() + self.stop_timeout.min(Duration::from_secs(86_400)));
        let mut interrupted = false;
        while let Some(last) = ports.last_mut() {
            tokio::select! {
                _ = &mut last.task => drop(ports.pop()),
                () = self.signals.stop_request() => {
                    interrupted = true;
                    set(&ports, Instant::now());
                }
            }
        }
        interrupted
    }

    /// Waits for a request to stop or to reload, and answers those for a report meanwhile.
    pub async fn next_request(&mut self) -> ServiceSignal {
        loop {
            match self.signals.recv().await {
                ServiceSignal::Report => {
                    self.ports.iter().for_each(|port| port.span.in_scope(|| port.status.log()));
                }
                other => return other,
            }
        }
    }

    /// Why each port cannot be served, if that holds for all of them and waiting will not cure it.
    pub fn all_hopeless(&self) -> Option<Vec<String>> {
        let why = |port: &Served| {
            let facts = port.status.facts();
            facts.down.clone().filter(|_| facts.hopeless)
        };
        self.ports.iter().map(why).collect()
    }
}

impl Served {
    fn start((spec, listener): (PortSpec, Arc<Listener>)) -> Self {
        let span = info_span!("bridge", port = %escape(&spec.port.device.to_string()));
        let (spec, status, (deadline, stop)) =
            (Arc::new(spec), Status::default(), watch::channel(None));
        let sessions = Sessions {
            spec: spec.clone(),
            listener: listener.clone(),
            status: status.clone(),
            stop: Stop(stop),
        };
        let task = tokio::spawn(serve(sessions).instrument(span.clone()));
        Self { spec, listener, status, span, deadline, task }
    }
}

/// A task is as large as its largest future. So those that are rare or brief are boxed, here and in
/// [`Sessions::run`], and a port that is up holds no room for them.
async fn serve(sessions: Sessions) {
    let Sessions { spec, listener, status, stop } = &sessions;
    let mut device = Box::pin(Device::new(spec.clone(), status.clone())).await;
    // The port is tried first, so that the first client is not taken for one whose device is away.
    let port = tokio::select! {
        biased;
        _ = stop.requested() => return device.finish().await,
        () = async {}, if spec.options.on_demand => None,
        port = Box::pin(device.try_open()) => port,
    };
    if let Ok(address) = listener.address() {
        if matches!(address, Address::Tcp(at) if !at.ip().is_loopback())
            && spec.options.allow.is_none()
        {
            warn!(
                "anyone who can reach {address} can use this port: there is no password or encryption"
            );
        }
        info!(%address, "listening");
    }
    match spec.options.hold_while_away {
        true => Box::pin(hold::run(&sessions, &mut device, port)).await,
        false => sessions.run(&mut device, port).await,
    }
    device.finish().await;
}
