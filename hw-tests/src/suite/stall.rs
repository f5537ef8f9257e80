//! Stalled output, in the ways that only a terminal has.

use std::io::ErrorKind;
use std::process::Command;

use stopbit::{Pty, Queue, SerialPort};

use crate::common::program::example_path;
use crate::common::*;
use crate::contract::steps::{clog, times_out};
use crate::rig::{Chip, Rig, options};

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

/// Linux calls a terminal writable only while under 256 bytes are queued.
async fn a_write_that_fits_does_not_wait_after_a_change(rig: &Rig) {
    let (near, far) = rig.pair(&options("115200 ixon")).await;
    far.write_all(b"\x13.").await.unwrap();
    take(&near, 1).await;
    let data = noise(1, 1010);
    near.write_all(&data[..1000]).await.unwrap();
    near.discard(Queue::Input).await.unwrap();
    soon(near.write_all(&data[1000..])).await.unwrap();
    far.write_all(b"\x11").await.unwrap();
    assert!(take(&far, 1010).await == data);
}

async fn output_that_a_usb_driver_cannot_discard_is_reported(rig: &Rig) {
    let (near, far) = rig.pair(options("3000000").close_grace(ms(200))).await;
    let total = clog(&near).await;
    times_out(near.drain()).await;
    fails(near.discard(Queue::Output).await, ErrorKind::Unsupported);
    fails(soon(near.close()).await, ErrorKind::TimedOut);
    assert_eq!(take(&far, total).await.len(), total);
}

/// The kernel would hold the process in its exit for 30 seconds.
async fn the_term_example_quits_while_xoff_holds_what_was_typed(rig: &Rig) {
    let (near, far) = rig.pair(&options("115200")).await;
    near.close().await.unwrap();
    let mut command = Command::new(example_path("term"));
    command.arg(rig.path().await).arg("115200 ixon");
    let (user, mut term) = Pty::new().unwrap().spawn(command).unwrap();
    take_through(&user, "connected to").await;
    far.write_all(b"\x13stopped").await.unwrap();
    take_through(&user, "stopped").await;
    user.write_all(b"typed\x01q").await.unwrap();
    let quit = async {
        let farewell = match rig.chip {
            Chip::Cp2102 => "[bye; what the adapter held was sent without flow control]",
            // It takes the bytes, and cannot be asked whether it has sent them.
            Chip::Pl2303 => "[bye]",
            _ => "[bye; 5 bytes were not sent]",
        };
        take_through(&user, farewell).await;
        eventually("it has ended", || term.try_wait().unwrap().is_some()).await;
    };
    tokio::time::timeout(DEADLINE / 2, quit).await.expect("it waited for the line");
}

tests! {
    the_term_example_quits_while_xoff_holds_what_was_typed: [Stall],
    stalled_output_survives_a_move_to_another_runtime: [Stall],
    a_write_that_fits_does_not_wait_after_a_change: [Stall],
    output_that_a_usb_driver_cannot_discard_is_reported: [Usb, Clog],
}
