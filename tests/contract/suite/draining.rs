//! A drain, a flush and a shutdown end when the last stop bit has left, and never discard.

use std::io;

use stopbit::{SerialPort, When};
use tokio::io::AsyncWriteExt;
use tokio::time::Instant;

use super::Rig;
use super::steps::*;
use crate::common::*;

const WAYS: [&str; 5] = ["drain", "flush", "shutdown", "configure", "set_baud_rate"];

async fn wait_by(way: &str, port: &mut SerialPort) -> io::Result<()> {
    match way {
        "drain" => port.drain().await,
        "flush" => AsyncWriteExt::flush(port).await,
        "shutdown" => port.shutdown().await,
        "configure" => port.configure(&port.settings()?, When::Drained).await,
        _ => port.set_baud_rate(115_200).await,
    }
}

async fn nothing_is_discarded_and_the_port_goes_on(rig: &dyn Rig) {
    let (device, mut port) = rig.open().await;
    for way in WAYS {
        soon(port.write_all(&noise(2, 500))).await.unwrap();
        soon(wait_by(way, &mut port)).await.unwrap();
        if !device.queues_until_read() {
            assert_eq!(port.output_queued().unwrap(), 0, "{way}");
        }
        device.across(&port).expect(&noise(2, 500)).await;
    }
}

async fn the_wait_covers_the_time_on_the_line(rig: &dyn Rig) {
    let (device, mut port) = rig.open().await;
    for (way, length) in WAYS.into_iter().flat_map(|way| [(way, 8), (way, 1000)]) {
        // A speed may be 3 % off.
        let needed = port.settings().unwrap().char_time() * length * 97 / 100;
        let (data, started) = (noise(3, length as usize), Instant::now());
        soon(port.write_all(&data)).await.unwrap();
        soon(wait_by(way, &mut port)).await.unwrap();
        let taken = started.elapsed();
        assert!(taken >= needed, "{way} of {length} bytes took {taken:?}, not {needed:?}");
        device.across(&port).expect(&data).await;
    }
}

async fn the_wait_lasts_as_long_as_a_stall(rig: &dyn Rig) {
    let (device, mut port) = rig.open_stalled().await;
    for way in WAYS {
        times_out(wait_by(way, &mut port)).await;
    }
    let (flushed, ()) = tokio::join!(soon(port.shutdown()), device.resume_and_expect_every_byte());
    flushed.unwrap();
    assert_eq!(port.output_queued().unwrap(), 0);
}

cases! {
    nothing_is_discarded_and_the_port_goes_on: [],
    the_wait_covers_the_time_on_the_line: [Pace],
    the_wait_lasts_as_long_as_a_stall: [Stall],
}
