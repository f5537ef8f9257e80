//! The kernel's part in a transfer: its modes, its lock and its counts.

use std::io::ErrorKind;
use std::sync::Arc;

use nix::libc;

use crate::common::*;
use crate::rig::{Chip, Rig, options};

async fn no_wake_up_is_lost_as_the_terminals_mode_changes(rig: &Rig) {
    let test = async || {
        // The modes are the kernel's, whether or not the driver has a use for them.
        let (near, far) = rig.ends_with(options("115200").verify(false)).await.apart();
        let near = Arc::new(near);
        stress::wake_ups(near.clone(), far.as_ref().unwrap_or(&near), 3, 40).await;
    };
    std::thread::scope(|scope| {
        scope.spawn(|| tokio::runtime::Runtime::new().unwrap().block_on(test()));
    });
}

async fn an_exclusive_port_sets_tiocexcl_until_it_is_dropped(rig: &Rig) {
    let (path, options) = (rig.path().await, options("115200"));
    let witness = open_plainly(&path).unwrap();
    let flag = || ioctl(&witness, libc::TIOCGEXCL, 7).unwrap();
    let port = options.open(&path).await.unwrap();
    assert_eq!(flag(), 1);
    fails(options.open(&path).await, ErrorKind::ResourceBusy);
    drop(port);
    assert_eq!(flag(), 0);
}

async fn the_driver_counts_bytes(rig: &Rig) {
    let ends = rig.ends().await;
    let before = ends.near.counters().await;
    if matches!(rig.chip, Chip::Ch340 | Chip::Pl2303 | Chip::Modem) {
        return drop(fails(before, ErrorKind::Unsupported));
    }
    let before = before.unwrap();
    stress::stream(&ends.near, ends.far(), 5, 100).await;
    stress::stream(ends.far(), &ends.near, 5, 100).await;
    soon(ends.near.drain()).await.unwrap();
    let after = ends.near.counters().await.unwrap();
    let bytes = match (rig.chip, &rig.far) {
        (Chip::Acm | Chip::Cp2102, _) => 0,
        (_, Some(_)) => 100,
        (_, None) => 200,
    };
    assert_eq!((after.sent - before.sent, after.received - before.received), (bytes, bytes));
    assert_eq!((after.overruns, after.parity_errors), (before.overruns, before.parity_errors));
}

tests! {
    no_wake_up_is_lost_as_the_terminals_mode_changes: [],
    an_exclusive_port_sets_tiocexcl_until_it_is_dropped: [Driver],
    the_driver_counts_bytes: [Known],
}
