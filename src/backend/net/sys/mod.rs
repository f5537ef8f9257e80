//! What only the system can say of a TCP connection. Each has:
//!
//! - `unacknowledged`: how many of the bytes written the peer is not known to have.
//! - `set_user_timeout`: has the system give up on bytes that stay unacknowledged that long.
//! - `closed_window`: `None` unless output is waiting because the peer takes no more, and the user
//!   timeout would count that as a failure. Then, whether the peer has answered the last probe.

#[cfg_attr(any(target_os = "linux", target_os = "android"), path = "linux.rs")]
#[cfg_attr(any(target_vendor = "apple", target_os = "freebsd"), path = "bsd.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub(super) use self::system::{closed_window, set_user_timeout, unacknowledged};
