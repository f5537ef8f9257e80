//! Listing COM ports: the devices that SetupDi knows, merged with the registry's `SERIALCOMM`,
//! which also has the virtual ports.

pub(super) mod device;
mod merge;
#[cfg(windows)]
mod system;
mod usb;

#[cfg(windows)]
pub(crate) use self::merge::{Instance, same_path, same_serial_number};
#[cfg(windows)]
pub(crate) use self::system::{KNOWS_USB, Source, Watch, holders};
