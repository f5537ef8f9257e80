//! What the kernel does inside open(2), before stopbit has a say.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::pin::pin;

use nix::libc;
use stopbit::SerialPort;

use super::steps::*;
use crate::chips::model::{Adapter, Model};
use crate::common::*;

/// Opens a device that is streaming. The kernel's default mode turns each CR into an LF.
async fn open_in_mid_stream(path: &Path, send: impl AsyncFn(&[u8])) {
    let mut records = (0..).map(|number| format!("record {number}\r\n").into_bytes());
    let mut sent = Vec::new();
    let mut send_one = async || {
        let record = records.next().unwrap();
        send(&record).await;
        sent.extend(&record);
        record
    };
    send_one().await;
    let mut open = pin!(SerialPort::open(path, 9600));
    let port = loop {
        match tokio::time::timeout(ms(2), &mut open).await {
            Ok(port) => break port.unwrap(),
            Err(_) => drop(send_one().await),
        }
    };
    let last = send_one().await;
    let mut read = Vec::new();
    while !read.ends_with(&last) {
        read.extend(one_read(&port).await);
    }
    assert!(sent.ends_with(&read), "\"{}\" was never sent", read.escape_ascii());
}

async fn no_cooked_input_is_delivered(model: Model) {
    let adapter = Adapter::plug(model);
    // The driver's last request in open(2) then leaves time for input to arrive.
    adapter.with(|uart| uart.delay = ms(20));
    open_in_mid_stream(&adapter.path(), async |record| adapter.receive(record)).await;
}

async fn no_cooked_input_is_delivered_by_cdc_acm() {
    let (path, far) = (new_acm(), acm_far_end().await);
    open_in_mid_stream(&path, async |record| far.write_all(record).await.unwrap()).await;
}

async fn input_that_waited_in_raw_mode_is_kept(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    let _holder = open_plainly(port.path()).unwrap();
    adapter.receive(b"early\r\n");
    queued(&port, 7).await;
    port.close().await.unwrap();
    let port = SerialPort::open(adapter.path(), 19_200).await.unwrap();
    assert_eq!(take(&port, 7).await, b"early\r\n");
}

async fn input_that_waited_in_a_cdc_acm_device_is_kept() {
    let (path, far) = (new_acm(), acm_far_end().await);
    SerialPort::open(&path, 9600).await.unwrap().close().await.unwrap();
    far.write_all(b"early\r\n").await.unwrap();
    let port = SerialPort::open(&path, 115_200).await.unwrap();
    assert_eq!(take(&port, 7).await, b"early\r\n");
}

/// A rise of DTR resets an Arduino.
async fn a_refused_open_leaves_the_owners_lines_alone(model: Model) {
    let (adapter, owner) = open(model, "9600").await;
    owner.set_dtr_rts(false, false).await.unwrap();
    adapter.with(|uart| uart.changes.clear());
    let (path, folder) = (adapter.path(), tempfile::tempdir().unwrap());
    let alias = folder.path().join("by-id");
    symlink(&path, &alias).unwrap();
    for name in [&path, &alias] {
        fails(options("9600").open(name).await, ErrorKind::ResourceBusy);
        fails(options("9600").exclusive(false).open(name).await, ErrorKind::ResourceBusy);
        fails(options("9600").open_tty(name), ErrorKind::ResourceBusy);
    }
    fs::set_permissions(&path, Permissions::from_mode(0o666)).unwrap();
    without_root(async move || drop(fails(open_plainly(&path), ErrorKind::ResourceBusy)));
    assert_eq!(adapter.with(|uart| uart.changes.clone()), []);
}

async fn an_open_refused_by_a_sharer_leaves_its_lines_alone(model: Model) {
    let adapter = Adapter::plug(model);
    let sharer = options("9600").exclusive(false).open(adapter.path()).await.unwrap();
    sharer.set_dtr_rts(false, false).await.unwrap();
    adapter.with(|uart| uart.changes.clear());
    fails(options("9600").open(adapter.path()).await, ErrorKind::ResourceBusy);
    assert_eq!(adapter.with(|uart| uart.changes.clone()), []);
}

async fn an_open_refused_by_a_foreign_lock_leaves_the_lines_alone(model: Model) {
    let adapter = Adapter::plug(model);
    let theirs = open_plainly(&adapter.path()).unwrap();
    ioctl(&theirs, libc::TIOCMBIC, libc::TIOCM_DTR | libc::TIOCM_RTS).unwrap();
    // SAFETY: no pointers.
    assert_eq!(unsafe { libc::flock(theirs.as_raw_fd(), libc::LOCK_EX) }, 0);
    adapter.with(|uart| uart.changes.clear());
    fails(options("9600").open(adapter.path()).await, ErrorKind::ResourceBusy);
    assert_eq!(adapter.with(|uart| uart.changes.clone()), []);
}

/// The dropped port keeps its locks until its output has gone and its settings are back.
async fn a_reopen_by_another_name_comes_after_the_close(model: Model) {
    let (adapter, folder) = (Adapter::plug(model), tempfile::tempdir().unwrap());
    let alias = folder.path().join("by-id");
    symlink(adapter.path(), &alias).unwrap();
    adapter.with(|uart| uart.delay = ms(30));
    let port = options("57600").restore_on_close(true).open(adapter.path()).await.unwrap();
    drop(port);
    let port = soon(SerialPort::open(&alias, 4800)).await.unwrap();
    eventually("the first port is closed", || descriptors_on(&adapter.path()) == 1).await;
    assert_eq!(port.settings().unwrap().baud_rate, 4800);
}

checks! {
    a_reopen_by_another_name_comes_after_the_close: [Ch340],
    no_cooked_input_is_delivered: [Ch340, Cp2102, Pl2303, Lte],
    no_cooked_input_is_delivered_by_cdc_acm: [],
    input_that_waited_in_raw_mode_is_kept: [Ch340],
    input_that_waited_in_a_cdc_acm_device_is_kept: [],
    a_refused_open_leaves_the_owners_lines_alone: [Ch340, Cp2102],
    an_open_refused_by_a_sharer_leaves_its_lines_alone: [Ch340],
    an_open_refused_by_a_foreign_lock_leaves_the_lines_alone: [Ch340],
}
