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
mod location;
mod scan;
mod selector;
mod selector_text;
#[cfg(feature = "serde")]
mod stored;
mod watch;

pub use self::scan::{holders, list};
pub use self::selector::{Selector, UsbSelector};
pub use self::watch::{Change, Watcher};
pub use crate::value::port_info::{PortInfo, UsbInfo};
