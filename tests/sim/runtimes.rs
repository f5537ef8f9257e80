//! A cable that meets more than one runtime, and so more than one clock.

use std::io::{ErrorKind, Read, Write};
use std::task::{Context, Poll, Waker};

use stopbit::blocking;
use tokio::runtime::Runtime;
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::*;

fn runtime_with(paused: bool) -> Runtime {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_time().start_paused(paused).build().unwrap()
}

#[test]
fn a_port_works_after_its_first_runtime_has_gone() {
    for (first, second) in [(true, true), (true, false), (false, true), (false, false)] {
        let (_cable, a, b) = runtime_with(first).block_on(async {
            let (cable, a, b) = pair("10000", "10000").await;
            // This leaves a timer of this runtime behind for each kind of wait.
            tokio::join!(send(&a, b"one"), take(&b, 3));
            if first {
                sleep(ms(3_600_000)).await;
            }
            a.write_all(b"two").await.unwrap();
            (cable, a, b)
        });
        runtime_with(second).block_on(async {
            assert_eq!(take(&b, 3).await, b"two");
            let start = Instant::now();
            soon(send(&a, b"three")).await;
            assert!(start.elapsed() >= ms(5) && (!second || start.elapsed() <= ms(6)));
            assert_eq!(take(&b, 5).await, b"three");
        });
    }
}

#[test]
fn a_wait_outside_any_runtime_is_an_error() {
    let (_cable, a, _b) = runtime_with(true).block_on(pair("9600", "9600"));
    a.try_write(b"hello").unwrap();
    let polled = std::pin::pin!(a.drain()).poll(&mut Context::from_waker(Waker::noop()));
    let Poll::Ready(result) = polled else { panic!("nothing could ever wake it") };
    assert!(fails(result, ErrorKind::Unsupported).to_string().contains("inside a tokio runtime"));
}

/// Has a blocking driver ask an async device, whichever of the two is opened first.
async fn ask_from_a_thread(driver_first: bool) -> std::io::Result<u8> {
    let cable = Cable::new();
    let path = cable.a().path().to_owned();
    let early = driver_first.then(|| blocking::SerialPort::open(&path, 9600).unwrap());
    let device = open(cable.b(), "9600").await;
    tokio::spawn(async move {
        take(&device, 1).await;
        sleep(ms(2)).await;
        send(&device, b"!").await;
    });
    let driver = move || {
        let mut port = early.map_or_else(|| blocking::SerialPort::open(path, 9600), Ok)?;
        port.set_read_timeout(Some(DEADLINE))?;
        port.write_all(b"?")?;
        let mut reply = [0];
        port.read_exact(&mut reply).map(|()| reply[0])
    };
    tokio::task::spawn_blocking(driver).await.unwrap()
}

#[test]
fn a_blocking_driver_is_told_that_the_clock_must_not_be_paused() {
    for driver_first in [false, true] {
        assert_eq!(runtime_with(false).block_on(ask_from_a_thread(driver_first)).unwrap(), b'!');
        let result = runtime_with(true).block_on(ask_from_a_thread(driver_first));
        let error = fails(result, ErrorKind::Unsupported);
        assert!(error.to_string().contains("do not pause the clock"), "{error}");
    }
}

#[test]
fn a_blocking_port_works_once_the_paused_runtime_has_gone() {
    let cable = Cable::new();
    let device = runtime_with(true).block_on(open(cable.b(), "9600"));
    let mut port = blocking::SerialPort::open(cable.a().path(), 9600).unwrap();
    port.write_all(b"hi").and_then(|()| port.drain()).unwrap();
    assert_eq!(device.input_queued().unwrap(), 2);
}
