//! What a service needs of Unix: its signals, its descriptors and a socket with a path.

use std::future::pending;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{UnixListener, UnixStream};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::signal::ServiceSignal;

pub struct ServiceSignals {
    stops: [Signal; 2],
    reload: Option<Signal>,
    report: Signal,
}

impl ServiceSignals {
    pub fn new() -> io::Result<Self> {
        Ok(Self { reload: Some(signal(SignalKind::hangup())?), ..Self::without_reload()? })
    }

    /// Leaves SIGHUP to end the process.
    pub fn without_reload() -> io::Result<Self> {
        let stops = [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?];
        Ok(Self { stops, reload: None, report: signal(SignalKind::user_defined1())? })
    }

    pub async fn recv(&mut self) -> ServiceSignal {
        let reload = async {
            match &mut self.reload {
                Some(reload) => reload.recv().await,
                None => pending().await,
            }
        };
        tokio::select! {
            () = either(&mut self.stops) => ServiceSignal::Stop,
            _ = reload => ServiceSignal::Reload,
            _ = self.report.recv() => ServiceSignal::Report,
        }
    }

    /// Waits for a request to stop, and leaves the others for later.
    pub async fn stop_request(&mut self) {
        either(&mut self.stops).await;
    }
}

async fn either([first, second]: &mut [Signal; 2]) {
    tokio::select! {
        _ = first.recv() => {}
        _ = second.recv() => {}
    }
}

/// Each port needs a few descriptors, and the soft limit is often only 1024.
pub fn raise_descriptor_limit() {
    let _ = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard, hard));
}

/// A listening socket that removes its path when it is dropped.
pub struct UnixSocket(UnixListener, PathBuf);

impl UnixSocket {
    /// Replaces a socket that a dead process has left at `path`, but nothing else.
    pub fn bind(path: &Path) -> io::Result<Self> {
        let is_socket = std::fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
        let is_refused = |error: io::Error| error.kind() == ErrorKind::ConnectionRefused;
        if is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(is_refused) {
            std::fs::remove_file(path)?;
        }
        Ok(Self(UnixListener::bind(path)?, path.to_owned()))
    }

    pub fn path(&self) -> &Path {
        &self.1
    }

    pub async fn accept(&self) -> io::Result<UnixStream> {
        Ok(self.0.accept().await?.0)
    }
}

impl Drop for UnixSocket {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.1);
    }
}
