//! What several checks do.

use std::fmt::Debug;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use stopbit::{Builder, SerialPort, When};

use crate::chips::model::{Adapter, Model, renew};
use crate::common::*;

/// A busy host can hold up a model or the executor, and never hurries one. So a check that this can
/// spoil is failed only if it fails this often.
pub const TRIES: usize = 4;

pub fn options(settings: &str) -> Builder {
    SerialPort::builder().settings(settings.parse().unwrap()).clone()
}

/// A port on a new adapter. The port comes second, and so is dropped first.
pub async fn open(model: Model, settings: &str) -> (Adapter, SerialPort) {
    let adapter = Adapter::plug(model);
    let port = options(settings).open(adapter.path()).await.unwrap();
    (adapter, port)
}

pub async fn configure(port: &SerialPort, settings: &str) -> io::Result<()> {
    port.configure(&settings.parse().unwrap(), When::Now).await
}

/// Asserts that a setting was refused, and that the message gives the way round.
#[track_caller]
pub fn refused<T: Debug>(result: io::Result<T>, settings: &str) {
    assert!(result.is_err(), "{settings:?} was accepted");
    let error = fails(result, ErrorKind::Unsupported);
    assert!(error.to_string().contains("verify(false)"), "{settings:?}: {error}");
}

/// Whether a call that may be `Unsupported`, and must otherwise work, was accepted.
#[track_caller]
pub fn supported(result: io::Result<()>) -> bool {
    result.map_err(|error| assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}")).is_ok()
}

/// Waits for `count` bytes to have reached the wire, and returns all that have.
pub async fn on_the_wire(adapter: &Adapter, count: usize) -> Vec<u8> {
    eventually("the output has left", || adapter.with(|uart| uart.wire.len() >= count)).await;
    adapter.with(|uart| uart.bytes_sent())
}

pub fn kernel_is_before(version: [u32; 2]) -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let numbers = release.split(['.', '-']).take(2).map(|number| number.parse::<u32>().unwrap());
    numbers.lt(version)
}

/// The kernel's own CDC-ACM gadget, plugged in afresh so that its port has the default mode.
pub fn new_acm() -> PathBuf {
    renew(0)
}

/// The gadget's own end. Until it is open, the host's output is stalled.
pub async fn acm_far_end() -> SerialPort {
    options("115200").open("/dev/ttyGS0").await.unwrap()
}
