//! Listing ports, choosing one, and watching them come and go.
//!
//! No port is opened, since opening one can reset a board or upset a console. On Linux everything
//! comes from sysfs, with no need for udev; on Windows from SetupDi and the registry; and on macOS
//! from IOKit. On FreeBSD the call-out nodes in `/dev` are listed by name alone.
//!
//! # Examples
//!
//! Finding all FTDI adapters:
//!
//! ```
//! use stopbit::discovery::{self, Selector, UsbSelector};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//! let ftdi = Selector::from(UsbSelector::new(0x0403, 0x6001));
//! for port in discovery::list().await? {
//!     if ftdi.matches(&port) {
//!         println!("{}", port.path.display());
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod convert;
mod scan;
mod selector;
mod selector_text;
#[cfg(feature = "serde")]
mod stored;
mod watch;

use std::io;

pub use self::selector::{Selector, UsbSelector};
pub use self::watch::{Change, Watcher};
use crate::backend::listing::Source;
pub use crate::value::port_info::{PortInfo, UsbInfo};

/// Lists the serial ports that are present, sorted by path.
///
/// That is USB, on-board and Bluetooth ports, and on Windows virtual ones too. Ptys, virtual
/// consoles, `ttyS*` nodes without a chip and disabled devices are left out. Without sysfs, the
/// list is empty on Linux.
///
/// # Cancel safety
///
/// Dropping the future changes nothing.
pub async fn list() -> io::Result<Vec<PortInfo>> {
    let found = scan::start(&Source::system()).await.map_err(scan::explain)?;
    Ok(found.into_iter().map(|(port, _)| port).collect())
}
