//! What a service needs of Windows, which can only ask it to stop.

use std::io;

use super::signal::ServiceSignal;
use super::windows::Signals;

pub struct ServiceSignals(Signals);

impl ServiceSignals {
    pub fn new() -> io::Result<Self> {
        Signals::stop_requests().map(Self)
    }

    pub fn without_reload() -> io::Result<Self> {
        Self::new()
    }

    pub async fn recv(&mut self) -> ServiceSignal {
        self.stop_request().await;
        ServiceSignal::Stop
    }

    pub async fn stop_request(&mut self) {
        self.0.recv().await;
    }
}

/// Windows has no such limit.
pub fn raise_descriptor_limit() {}
