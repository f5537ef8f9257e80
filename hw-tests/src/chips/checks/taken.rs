//! Terminals that are taken, or only seem to be: by a line discipline, or by TIOCEXCL.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use nix::libc;
use stopbit::{Builder, SerialPort};

use super::steps::*;
use crate::chips::model::{Adapter, Model};
use crate::common::*;

async fn a_line_discipline_that_has_the_port_is_named(model: Model) {
    let adapter = Adapter::plug(model);
    for (number, name) in [(1, "SLIP"), (15, "Bluetooth"), (27, "N_NULL")] {
        let attached = open_plainly(&adapter.path()).unwrap();
        ioctl(&attached, libc::TIOCSETD, number).unwrap();
        let error = fails(SerialPort::open(adapter.path(), 9600).await, ErrorKind::ResourceBusy);
        assert!(error.to_string().contains(name), "{error}");
        ioctl(&attached, libc::TIOCSETD, 0).unwrap();
    }
}

async fn a_port_that_times_a_pulse_per_second_still_works(model: Model) {
    const N_PPS: i32 = 18;
    let adapter = Adapter::plug(model);
    let attached = open_plainly(&adapter.path()).unwrap();
    ioctl(&attached, libc::TIOCSETD, N_PPS).unwrap();
    let port = SerialPort::open(adapter.path(), 9600).await.unwrap();
    adapter.receive(b"$GP");
    assert_eq!(take(&port, 3).await, b"$GP");
    ioctl(&attached, libc::TIOCSETD, 0).unwrap();
}

/// Opens the port, has it hang up for want of a carrier, and closes it.
async fn lose_the_carrier(adapter: &Adapter, options: &Builder) {
    adapter.with(|uart| uart.inputs.dcd = true);
    let port = options.clone().local(false).open(adapter.path()).await.unwrap();
    soon(async { while !port.modem_lines().await.unwrap().dcd {} }).await;
    adapter.with(|uart| uart.inputs.dcd = false);
    soon(port.disconnected()).await;
    soon(port.close()).await.unwrap();
}

fn is_flagged(path: &Path) -> bool {
    ioctl(&open_plainly(path).unwrap(), libc::TIOCGEXCL, 0).unwrap() != 0
}

async fn root_gets_past_the_tiocexcl_that_a_hang_up_left_and_no_other(model: Model) {
    let adapter = Adapter::plug(model);
    let (path, _holder) = (adapter.path(), open_plainly(&adapter.path()).unwrap());
    for exclusive in [true, false] {
        lose_the_carrier(&adapter, &options("9600")).await;
        assert!(is_flagged(&path), "the kernel has cleared the flag itself");
        let port = options("9600").exclusive(exclusive).open(&path).await.unwrap();
        assert_eq!(is_flagged(&path), exclusive);
        port.close().await.unwrap();
        assert!(!is_flagged(&path));
    }
    ioctl(&open_plainly(&path).unwrap(), libc::TIOCEXCL, ()).unwrap();
    fails(options("9600").open(&path).await, ErrorKind::ResourceBusy);
}

async fn with_flock_only_anyone_can_reopen_after_a_hang_up(model: Model) {
    let adapter = Adapter::plug(model);
    let (path, _holder) = (adapter.path(), open_plainly(&adapter.path()).unwrap());
    fs::set_permissions(&path, Permissions::from_mode(0o666)).unwrap();
    let options = options("9600").flock_only(true).clone();
    lose_the_carrier(&adapter, &options).await;
    without_root(async move || {
        let _port = options.open(&path).await.unwrap();
        fails(options.open(&path).await, ErrorKind::ResourceBusy);
    });
}

checks! {
    a_line_discipline_that_has_the_port_is_named: [Ch340],
    a_port_that_times_a_pulse_per_second_still_works: [Ch340],
    root_gets_past_the_tiocexcl_that_a_hang_up_left_and_no_other: [Ch340],
    with_flock_only_anyone_can_reopen_after_a_hang_up: [Ch340],
}
