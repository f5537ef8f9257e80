//! Scanning the system for ports, off the executor.

use std::io;
use std::path::Path;

use super::PortInfo;
use crate::backend::listing::{self, Instance, Source};
use crate::rt::{Reply, Worker};
use crate::{Error, Holder};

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

/// Returns the processes that have the port at `path` open, without opening it. Those that hold a
/// lock on it come first.
///
/// It reads Linux's `/proc`. A process of another user is seen only by root, or if it holds an
/// flock, and one outside this container is never seen. So an empty list does not prove that the
/// port is free.
///
/// # Cancel safety
///
/// Dropping the future changes nothing.
///
/// # Errors
///
/// `NotFound` or `InvalidInput` if `path` is not a device. `Unsupported` on other systems.
///
/// # Examples
///
/// Finding out who has a port:
///
/// ```
/// # #[cfg(target_os = "linux")]
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// let device = stopbit::Pty::new()?;
/// let port = stopbit::SerialPort::open(device.path(), 9600).await?;
/// let holders = stopbit::discovery::holders(port.path()).await?;
/// assert_eq!(holders[0].pid, std::process::id());
/// # Ok(())
/// # }
/// # #[cfg(not(target_os = "linux"))]
/// # fn main() {}
/// ```
pub async fn holders(path: impl AsRef<Path>) -> io::Result<Vec<Holder>> {
    let path = path.as_ref().to_owned();
    let found = worker().call(move || {
        let explain = |error| Error::from_io(error).during("find who has it open").at(&path);
        Ok(listing::holders(&path).map_err(explain)?)
    });
    found.await
}

/// No port has the empty path, so this worker serves only scans, one at a time.
fn worker() -> Worker {
    Worker::for_path(Path::new(""))
}

pub(super) fn start(source: &Source) -> Reply<Vec<Found>> {
    let source = source.clone();
    worker().call(move || source.scan())
}

pub(super) fn explain(error: io::Error) -> io::Error {
    Error::from_io(error).during("look for ports").into()
}
