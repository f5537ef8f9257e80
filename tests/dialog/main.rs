//! The console, the arbiter and the client.

#[path = "../common/mod.rs"]
mod common;

mod arbiter;
mod back_ends;
#[cfg(target_os = "linux")]
mod bash;
mod client;
mod console;
mod noisy_bus;
mod pace;
#[cfg(target_os = "linux")]
mod pymodbus;
#[cfg(target_os = "linux")]
mod u_boot;
mod ubx;

use stopbit::SerialPort;
use stopbit::sim::Cable;

/// A simulated cable, our port on it, and the device's.
async fn cable(baud_rate: u32) -> (Cable, SerialPort, SerialPort) {
    let cable = Cable::new();
    let port = SerialPort::open(cable.a().path(), baud_rate).await.unwrap();
    let device = SerialPort::open(cable.b().path(), baud_rate).await.unwrap();
    (cable, port, device)
}

#[track_caller]
fn assert_says(error: &std::io::Error, words: &str) {
    assert!(error.to_string().contains(words), "no {words:?} in: {error}");
}
