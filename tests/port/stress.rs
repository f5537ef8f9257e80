//! Seeded attempts to lose a byte or a wake-up. `hw-tests` runs the same on real drivers.

#![cfg(target_os = "linux")]

use std::sync::Arc;

use stopbit::SerialPort;

use crate::common::stress;

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn bytes_survive_chunking_back_pressure_and_cancellation() {
    for seed in 0..4 {
        let (port, far) = SerialPort::pair().unwrap();
        tokio::join!(
            stress::stream(&port, &far, seed, 300_000),
            stress::stream(&far, &port, !seed, 300_000)
        );
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn no_wake_up_is_lost() {
    let (port, far) = SerialPort::pair().unwrap();
    stress::wake_ups(Arc::new(port), &far, 5, 1500).await;
}
