//! What differs between systems: signals, the user's terminal and child processes.

#[cfg(unix)]
mod service_unix;
#[cfg(windows)]
mod service_windows;
mod signal;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use self::service_unix::*;
#[cfg(windows)]
pub use self::service_windows::*;
pub use self::signal::ServiceSignal;
#[cfg(unix)]
pub use self::unix::*;
#[cfg(windows)]
pub use self::windows::*;
