//! How long each crate keeps the executor from running, on a 16550 that is held by XOFF, and
//! what the modem lines cost there.
//!
//! `hw-tests/run vm-bench` runs it in the VM. Each stall ends after a second, so a crate that
//! blocks shows a pause of about that.

#[cfg(target_os = "linux")]
mod linux;

fn main() {
    #[cfg(target_os = "linux")]
    linux::run();
    #[cfg(not(target_os = "linux"))]
    panic!("uart-bench runs only on Linux");
}
