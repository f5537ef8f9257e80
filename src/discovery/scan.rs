//! Scanning the system for ports, off the executor.

use std::io;
use std::path::Path;

use super::PortInfo;
use crate::Error;
use crate::backend::listing::{Instance, Source};
use crate::rt::{Reply, Worker};

pub(super) type Found = (PortInfo, Instance);

/// Lists the serial ports that are present, sorted by path.
///
/// That is USB, on-board and Bluetooth ports, and on Windows virtual ones too. Ptys, virtual
/// consoles, `ttyS*` nodes without a chip and disabled devices are left out. Without sysfs, the
/// list is empty on Linux. In a container it has the ports that were mapped into `/dev`, under the
/// names that they were given there.
///
/// # Cancel safety
///
/// Dropping the future changes nothing.
pub async fn list() -> io::Result<Vec<PortInfo>> {
    let found = start(&Source::system()).await.map_err(explain)?;
    Ok(found.into_iter().map(|(port, _)| port).collect())
}

/// Starts a scan on a worker thread. No port has the empty path, so that worker serves only
/// scans, one at a time.
pub(super) fn start(source: &Source) -> Reply<Vec<Found>> {
    let source = source.clone();
    Worker::for_path(Path::new("")).call(move || source.scan())
}

pub(super) fn explain(error: io::Error) -> io::Error {
    Error::from_io(error).during("look for ports").into()
}
