//! Stalled output, in the ways that only a terminal has.

use std::io::ErrorKind;

use stopbit::{Queue, SerialPort};

use crate::common::*;
use crate::contract::steps::{clog, times_out};
use crate::rig::{Rig, options};

async fn stalled_output_survives_a_move_to_another_runtime(rig: &Rig) {
    let (near, far) = rig.pair(&options("115200 ixon")).await;
    far.write_all(b"\x13.").await.unwrap();
    take(&near, 1).await;
    near.write_all(&noise(1, 1000)).await.unwrap();
    let tty = near.into_tty();
    let other = std::thread::spawn(|| {
        runtime().block_on(async {
            let near = SerialPort::from_tty(tty).unwrap();
            times_out(tokio::spawn(async move { near.drain().await })).await;
        });
    });
    other.join().unwrap();
    far.write_all(b"\x11").await.unwrap();
    assert!(take(&far, 1000).await == noise(1, 1000));
}

async fn output_that_a_usb_driver_cannot_discard_is_reported(rig: &Rig) {
    let (near, far) = rig.pair(options("3000000").close_grace(ms(200))).await;
    let total = clog(&near).await;
    times_out(near.drain()).await;
    fails(near.discard(Queue::Output).await, ErrorKind::Unsupported);
    fails(soon(near.close()).await, ErrorKind::TimedOut);
    assert_eq!(take(&far, total).await.len(), total);
}

tests! {
    stalled_output_survives_a_move_to_another_runtime: [Stall],
    output_that_a_usb_driver_cannot_discard_is_reported: [Usb, Clog],
}
