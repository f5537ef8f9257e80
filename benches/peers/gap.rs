//! How late a gap is noticed.

use std::time::{Duration, Instant};

use stopbit::SerialPort;

use crate::common::runtime;
use crate::report::{compare, quartiles};

pub fn run() {
    const GAP: Duration = Duration::from_micros(1750);
    let runtime = runtime();
    let (port, far) = runtime.block_on(async { SerialPort::pair() }).unwrap();
    let overshoot = async |ours: bool| {
        far.write_all(b"frame").await.unwrap();
        port.readable().await.unwrap();
        let (mut frame, started) = (Vec::with_capacity(64), Instant::now());
        if ours {
            port.read_until_idle(&mut frame, GAP, 64).await.unwrap();
        } else {
            port.read_buf(&mut frame).await.unwrap();
            tokio::time::sleep(GAP).await;
        }
        (started.elapsed() - GAP).as_secs_f64() * 1e6
    };
    compare(
        ["Overshoot of a 1750 µs gap, µs"],
        20,
        &["read_until_idle", "tokio::time::sleep"],
        |entrant| [quartiles((0..25).map(|_| runtime.block_on(overshoot(entrant == 0))))[1]],
    );
}
