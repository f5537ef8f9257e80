//! Finding out why an open failed, and what the user can do about it.
//!
//! All of this may block, since it reads `/proc` and the database of users.

mod access;
mod explain;
mod holders;
mod permission;

pub(super) use self::explain::{explain_failed_open, name_holder};
#[cfg(feature = "discovery")]
pub(crate) use self::holders::holders;
