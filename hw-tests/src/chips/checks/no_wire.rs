//! Modems, consoles and the other devices that have no line behind their port.

use std::time::Duration;

use nix::mount::{MntFlags, umount2};
use nix::sched::{CloneFlags, unshare};
use stopbit::{Action, SerialPort};

use super::steps::*;
use crate::chips::model::{Adapter, Model};
use crate::common::*;

async fn any_speed_and_framing_are_accepted(model: Model) {
    let adapter = Adapter::plug(model);
    let port = SerialPort::open(adapter.path(), 115_200).await.unwrap();
    for settings in ["921600", "300 7E2", "115200 rtscts"] {
        set(&port, settings).await;
    }
    port.write_all(b"AT\r").await.unwrap();
    assert_eq!(on_the_wire(&adapter, 3).await, b"AT\r");
    adapter.receive(b"\r\nOK\r\n");
    assert_eq!(take(&port, 6).await, b"\r\nOK\r\n");
}

async fn a_console_and_a_gadget_take_any_speed_and_framing() {
    let acm = new_acm();
    for (near, far) in [("/dev/hvc0", "/dev/hvc1".as_ref()), ("/dev/ttyGS0", acm.as_path())] {
        let port = SerialPort::open(near, 115_200).await.unwrap();
        let far = SerialPort::open(far, 115_200).await.unwrap();
        set(&port, "300 7E2 rtscts").await;
        port.write_all(b"\xff\r\n").await.unwrap();
        soon(port.drain()).await.unwrap();
        assert_eq!(take(&far, 3).await, b"\xff\r\n");
        soon(port.close()).await.unwrap();
        let refusal = options("9600").dtr(true).open(near).await.unwrap_err();
        assert!(refusal.to_string().contains("no DTR"), "{refusal}");
    }
}

/// A container may have no sysfs.
async fn the_driver_is_found_without_sysfs() {
    let test = std::thread::spawn(|| {
        unshare(CloneFlags::CLONE_NEWNS).unwrap();
        umount2("/sys", MntFlags::MNT_DETACH).unwrap();
        for path in ["/dev/hvc0", "/dev/ttyGS0"] {
            stopbit::Tty::open(path, 115_200).unwrap();
        }
    });
    test.join().unwrap();
}

/// At the 9600 baud that the driver claims, this would take nearly two minutes.
async fn a_drain_does_not_wait_for_a_line_that_is_not_there(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    let data = noise(1, 100_000);
    soon(port.write_all(&data)).await.unwrap();
    soon(port.drain()).await.unwrap();
    assert!(on_the_wire(&adapter, data.len()).await == data);
}

/// Stalls the modem for longer than `usb_wwan_write` lets a transfer wait, and then does `more`.
async fn after_a_long_stall(
    model: Model,
    more: impl AsyncFnOnce(&SerialPort) -> std::io::Result<()>,
    tail: &[u8],
) {
    let (adapter, port) = open(model, "9600").await;
    adapter.with(|uart| uart.stalled = true);
    let data = noise(2, 1000);
    soon(port.write_all(&data)).await.unwrap();
    tokio::time::sleep(Duration::from_secs(11)).await;
    let resume = async {
        tokio::time::sleep(ms(300)).await;
        adapter.with(|uart| uart.stalled = false);
    };
    tokio::join!(soon(more(&port)), resume).0.unwrap();
    soon(port.close()).await.unwrap();
    let expected = [&data, tail].concat();
    let ended = || adapter.with(|uart| uart.bytes_sent().ends_with(tail));
    eventually("the last write has arrived", ended).await;
    let sent = adapter.with(|uart| uart.bytes_sent());
    assert!(sent == expected, "{model:?}: {} of {} arrived", sent.len(), expected.len());
}

async fn a_write_after_a_long_stall_loses_nothing() {
    let (tail, stop) = (b"ten bytes.", async |port: &SerialPort| port.flow(Action::SendStop).await);
    let write = async |port: &SerialPort| port.write_all(tail).await;
    tokio::join!(
        after_a_long_stall(Model::Lte, write, tail),
        after_a_long_stall(Model::Lte, stop, b"\x13"),
        after_a_long_stall(Model::Qcserial, write, tail),
    );
}

checks! {
    any_speed_and_framing_are_accepted: [Lte, Qcserial, Sierra, Simple],
    a_drain_does_not_wait_for_a_line_that_is_not_there: [Lte],
    a_console_and_a_gadget_take_any_speed_and_framing: [],
    the_driver_is_found_without_sysfs: [],
    a_write_after_a_long_stall_loses_nothing: [],
}
