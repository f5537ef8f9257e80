//! Bytes arrive, whole and in order.

use std::cell::Cell;
use std::io::ErrorKind;
use std::sync::Arc;

use nix::libc;
use stopbit::{Action, SerialPort, When};

use crate::common::*;
use crate::rig::{Chip, Rig, options};

async fn bytes_survive_chunking_and_cancellation(rig: &Rig) {
    let ends = rig.ends().await;
    stress::stream(&ends.near, ends.far(), 1, 30_000).await;
    stress::stream(ends.far(), &ends.near, 2, 30_000).await;
    soon(ends.near.drain()).await.unwrap();
    assert_eq!(ends.near.output_queued().unwrap(), 0);
}

async fn no_wake_up_is_lost_with_two_readers_on_several_threads(rig: &Rig) {
    let test = async || {
        let (near, far) = rig.ends().await.apart();
        let near = Arc::new(near);
        stress::wake_ups(near.clone(), far.as_ref().unwrap_or(&near), 3, 40).await;
    };
    std::thread::scope(|scope| {
        scope.spawn(|| tokio::runtime::Runtime::new().unwrap().block_on(test()));
    });
}

/// The soak runs on ptys, whose controls never reach a worker thread. This is its small cousin.
async fn bytes_survive_cancelled_controls(rig: &Rig) {
    let (ends, mut rng) = (rig.ends().await, fastrand::Rng::with_seed(8));
    let (port, before) = (&ends.near, threads());
    let (settings, lines) = (port.settings().unwrap(), port.modem_lines().await.unwrap());
    let calls = Cell::new(0);
    let meddle = async {
        loop {
            let call = async {
                match calls.replace(calls.get() + 1) % 8 {
                    0 => port.configure(&settings, When::Now).await,
                    1 => port.configure(&settings, When::Drained).await,
                    2 => port.drain().await,
                    3 if rig.chip != Chip::Acm => port.send_break_for(ms(1)).await,
                    4 => port.set_dtr_rts(true, true).await,
                    5 => port.modem_change(lines).await.map(drop),
                    6 => port.flow(Action::ResumeOutput).await,
                    _ => port.counters().await.map(drop),
                }
            };
            tokio::time::timeout(ms(rng.u64(..4)), call).await.unwrap_or(Ok(())).unwrap();
            tokio::task::yield_now().await;
        }
    };
    let traffic = async {
        for seed in (0..).take_while(|_| calls.get() < 300) {
            stress::stream(port, ends.far(), seed, 3000).await;
            stress::stream(ends.far(), port, seed, 3000).await;
        }
    };
    tokio::select! {
        () = traffic => {}
        never = meddle => never,
    }
    eventually("the threads are gone", || threads() <= before).await;
}

async fn write_then_close_or_drop_delivers_every_byte(rig: &Rig) {
    let (near, far) = rig.pair(&options("115200")).await;
    drop(near);
    for round in 0..6 {
        let data = noise(round, 10_000);
        let send = async {
            let near = rig.open_near(&options("115200")).await;
            near.write_all(&data).await.unwrap();
            if round % 2 == 0 {
                near.close().await.unwrap();
            }
        };
        assert!(tokio::join!(send, take(&far, data.len())).1 == data, "round {round}");
    }
}

async fn a_burst_ends_at_the_gap(rig: &Rig) {
    let ends = rig.ends().await;
    for length in [1, 200] {
        let mut burst = Vec::new();
        ends.far().write_all(&noise(4, length)).await.unwrap();
        soon(ends.near.read_until_idle(&mut burst, ms(250), 1000)).await.unwrap();
        assert_eq!(burst, noise(4, length));
    }
}

async fn locks_hold_and_an_immediate_reopen_succeeds(rig: &Rig) {
    let (path, mut options) = (rig.path().await, options("115200"));
    let witness = open_plainly(&path).unwrap();
    let flag = || ioctl(&witness, libc::TIOCGEXCL, 7).unwrap();
    let port = options.open(&path).await.unwrap();
    assert_eq!(flag(), 1);
    fails(options.open(&path).await, ErrorKind::ResourceBusy);
    drop(port);
    assert_eq!(flag(), 0);
    drop(witness);
    for round in 0..20 {
        let port = options.restore_on_close(round % 4 < 2).open(&path).await.unwrap();
        if round % 2 == 0 {
            port.close().await.unwrap();
        }
    }
    eventually("all are closed", || descriptors_on(&path) == 0).await;
}

async fn a_cancelled_open_leaves_nothing(rig: &Rig) {
    let path = rig.path().await;
    options("4800").open(&path).await.unwrap().close().await.unwrap();
    for round in 0..20 {
        let mut open =
            Box::pin(SerialPort::builder().baud_rate(300).restore_on_close(true).open(&path));
        let _ = poll_once(open.as_mut()).await;
        std::thread::sleep(ms(round));
        drop(open);
        options("9600").restore_on_close(true).open(&path).await.unwrap().close().await.unwrap();
        assert_eq!(descriptors_on(&path), 0);
        assert_eq!(kernel(&open_plainly(&path).unwrap()).c_ospeed, 4800);
    }
}

async fn the_driver_counts_bytes(rig: &Rig) {
    let ends = rig.ends().await;
    let before = ends.near.counters().await.unwrap();
    stress::stream(&ends.near, ends.far(), 5, 100).await;
    stress::stream(ends.far(), &ends.near, 5, 100).await;
    soon(ends.near.drain()).await.unwrap();
    let after = ends.near.counters().await.unwrap();
    let bytes = match (rig.chip, &rig.far) {
        (Chip::Acm, _) => 0,
        (_, Some(_)) => 100,
        (_, None) => 200,
    };
    assert_eq!((after.sent - before.sent, after.received - before.received), (bytes, bytes));
    assert_eq!((after.overruns, after.parity_errors), (before.overruns, before.parity_errors));
}

tests! {
    bytes_survive_chunking_and_cancellation: [],
    no_wake_up_is_lost_with_two_readers_on_several_threads: [],
    bytes_survive_cancelled_controls: [Known],
    write_then_close_or_drop_delivers_every_byte: [Pair],
    a_burst_ends_at_the_gap: [],
    locks_hold_and_an_immediate_reopen_succeeds: [Driver],
    a_cancelled_open_leaves_nothing: [Driver],
    the_driver_counts_bytes: [Known],
}
