//! Listing the ports that have a node in `/dev`.

mod call_out;
#[cfg(any(target_os = "macos", test))]
mod io_registry;
mod nodes;
mod scan;
mod sysfs;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use self::scan::{Instance, KNOWS_USB, Source, same_path, same_serial_number};
pub(crate) use super::advice::holders;
pub(crate) use super::sys::FolderWatch as Watch;
