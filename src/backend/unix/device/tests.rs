//! A device behind a closed [`IoctlGate`], as on macOS.
//!
//! A pty plays the device. It has no such lock, so it is changed behind the port's back: an answer
//! that does not show the change did not come from the kernel.

use std::future::poll_fn;
use std::io::IoSlice;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use super::drain::Whose;
use super::ioctl_gate::IoctlGate;
use super::state::Device;
use crate::Termios;
use crate::backend::unix::sys::{self, Kind};
use crate::backend::{Backend, Options, Output, Wait};

const DEADLINE: Duration = Duration::from_secs(30);

fn device() -> (Arc<Device>, OwnedFd) {
    let (master, slave) = sys::open_pty().unwrap();
    let mut device = Device::new(slave, "pty".as_ref(), &Options::default()).unwrap();
    device.set_settings(&crate::Settings::new(9600)).unwrap();
    device.state().lock = device.take_locks(true, false).unwrap();
    device.gate = IoctlGate::new(true);
    (Arc::new(device), master)
}

/// Begins a call that stays in the driver until the result is dropped.
fn stall(device: &Arc<Device>) -> mpsc::Receiver<()> {
    let (device, (sender, stalled)) = (device.clone(), mpsc::sync_channel(0));
    thread::spawn(move || {
        device.gate.closed_for(device.fd(), || Ok([(); 2].map(|()| sender.send(()))))
    });
    stalled.recv().unwrap();
    stalled
}

fn eventually(holds: impl Fn() -> bool) {
    let started = std::time::Instant::now();
    while !holds() {
        assert!(started.elapsed() < DEADLINE, "it never came true");
        thread::sleep(Duration::from_millis(1));
    }
}

fn arrive(device: &Device, master: &OwnedFd, bytes: &[u8]) {
    let queued = || sys::input_queued(device.fd()).unwrap();
    let before = queued();
    sys::write(master.as_fd(), bytes).unwrap();
    eventually(|| queued() == before + bytes.len());
}

#[test]
fn questions_are_answered_without_the_kernel_while_bytes_go_on_moving() {
    let (device, master) = device();
    arrive(&device, &master, b"abc");
    let stalled = stall(&device);
    arrive(&device, &master, b"de");
    let faster = Termios { input_speed: 300, output_speed: 300, ..device.termios().unwrap() };
    sys::set_termios(device.fd(), &faster, device.kind).unwrap();
    assert!(device.read(&mut &mut [0][..]).is_ok());
    assert!(device.write(&[IoSlice::new(b"xy")]).is_ok());

    let answers = || {
        let speed = device.settings().unwrap().baud_rate;
        (speed, device.input_queued().unwrap(), device.output_queued().unwrap())
    };
    assert_eq!(answers(), (9600, 2, 2));
    drop(stalled);
    let _ = sys::read(master.as_fd(), &mut Vec::with_capacity(8), |_, _| ());
    eventually(|| answers() == (300, 4, 0));
}

#[test]
fn a_drain_and_a_change_wait_for_the_gate_and_keep_no_reader_waiting() {
    let (mut device, master) = device();
    Arc::get_mut(&mut device).unwrap().kind = Kind::Other;
    let stalled = stall(&device);
    let changing = device.clone();
    let change = thread::spawn(move || changing.set_speed(4800));
    for _ in 0..20 {
        assert_eq!(device.output_progress(0, Whose::Anyones).unwrap(), Output::Waiting);
        arrive(&device, &master, b"a");
        assert!(device.read(&mut &mut [0][..]).is_ok());
        thread::sleep(Duration::from_millis(1));
    }
    assert!(!change.is_finished());
    drop(stalled);
    change.join().unwrap().unwrap();
    eventually(|| device.output_progress(0, Whose::Anyones).unwrap() == Output::Sent);
    assert_eq!(device.settings().unwrap().baud_rate, 4800);
}

#[test]
fn a_drop_leaves_the_unlocking_to_the_worker() {
    let (mut device, _master) = device();
    Arc::get_mut(&mut device).unwrap().kind = Kind::Other;
    let (stalled, (sender, busy)) = (stall(&device), mpsc::channel::<()>());
    let _earlier = device.worker().call(move || Ok(busy.recv()));
    let released = device.clone().begin_release(false);
    assert!(device.state().lock.is_some());
    drop((stalled, sender));
    crate::rt::block_on(released).unwrap();
    assert!(device.state().lock.is_none());
}

#[tokio::test]
async fn a_hang_up_is_looked_for_once_the_gate_opens() {
    let (device, master) = device();
    let stalled = stall(&device);
    drop(master);
    assert!(device.check_hang_up().is_ok() && device.check_hang_up_quickly().is_ok());
    let waiting = device.clone();
    let gone = tokio::spawn(poll_fn(move |cx| waiting.poll(cx, Wait::HangUp)));
    tokio::time::sleep(Duration::from_millis(20)).await;
    assert!(!gone.is_finished());
    drop(stalled);
    tokio::time::timeout(DEADLINE, gone).await.unwrap().unwrap().unwrap();
    assert!(device.check_hang_up().is_err());
}
