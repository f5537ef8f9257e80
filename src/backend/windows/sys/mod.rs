//! The Win32 calls.

#![allow(unsafe_code)]

mod completion;
#[cfg(feature = "discovery")]
pub(super) mod devices;
mod flights;
mod handle;
#[cfg(feature = "discovery")]
pub(super) mod notifications;
mod open;
mod port;
#[cfg(feature = "discovery")]
pub(super) mod registry;
mod result;

pub(crate) use self::open::open;
