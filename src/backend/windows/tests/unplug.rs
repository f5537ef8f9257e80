//! The many ways in which drivers tell of an unplug.

use super::bench::*;
use crate::Error;

/// Access denied, not ready, bad command, general failure, no such device, aborted, not connected
/// and device removed.
const SIGNS: [u32; 8] = [5, 21, 22, 31, 433, 995, 1167, 1617];

fn hung_up<T>(result: io::Result<T>) {
    fails(result, ErrorKind::BrokenPipe, "hung up");
}

#[tokio::test]
async fn each_error_of_an_unplug_ends_every_wait_after_the_last_input() {
    for code in SIGNS.map(ErrorCode) {
        let (bench, port) = Bench::with_port().await;
        bench.stall(&port, b"unsent").await;
        let (mut drain, mut watch) = (pin!(port.drain()), pin!(port.disconnected()));
        waits(drain.as_mut()).await;
        waits(watch.as_mut()).await;
        bench.with(|driver| {
            driver.script.failure = Some(code);
            // The failed write is told of first, and must not cost the read its byte.
            driver.end(Op::Write, Some(code));
            driver.receive(b"z");
            driver.fill_read();
            driver.end(Op::Read, Some(code));
        });
        hung_up(soon(drain).await);
        hung_up::<()>(Err(soon(watch).await));
        assert_eq!(take(&port, 1).await, b"z");
        let error = soon(port.read(&mut [0])).await.unwrap_err();
        assert_eq!(Error::of(&error).unwrap().raw_os_error(), Some(code.0 as i32));
        hung_up::<()>(Err(error));
        hung_up(port.write(b"x").await);
        hung_up(port.set_dtr(true).await);
        hung_up(port.settings());
    }
}

#[tokio::test]
async fn an_unplug_that_ends_no_operation_is_noticed_by_a_waiter() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| {
        (driver.script.failure, driver.script.ignores_cancel) =
            (Some(ErrorCode::ACCESS_DENIED), true);
    });
    hung_up(soon(port.read(&mut [0])).await);
    // A hang-up is final, even if the read that would not end now brings something.
    bench.with(|driver| {
        driver.script.failure = None;
        driver.receive(b"x");
    });
    bench.until(|driver| driver.packets.is_empty());
    hung_up(soon(port.read(&mut [0])).await);
}

#[tokio::test]
async fn reads_that_keep_failing_are_a_hang_up_even_if_the_status_is_good() {
    for code in [ErrorCode::GEN_FAILURE, ErrorCode::OPERATION_ABORTED] {
        let (bench, port) = Bench::with_port().await;
        bench.with(|driver| driver.script.empty_reads = Some(Some(code)));
        hung_up(soon(port.read(&mut [0])).await);
        assert!(bench.with(|driver| driver.started[Op::Read as usize]) < 30);
    }
}

#[tokio::test]
async fn a_failed_control_is_a_hang_up_only_if_the_device_has_gone() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| driver.script.refuses = Some(|_| Some(ErrorCode::GEN_FAILURE)));
    fails(soon(port.set_break(true)).await, ErrorKind::Unsupported, "does not support");
    bench.with(|driver| driver.script.failure = Some(ErrorCode::GEN_FAILURE));
    hung_up(soon(port.set_break(true)).await);
    hung_up(soon(port.read(&mut [0])).await);
}

#[tokio::test]
async fn a_port_that_nobody_waits_on_stops_probing() {
    let (bench, port) = Bench::with_port().await;
    let statuses = bench.with(|driver| driver.started[Op::Status as usize]);
    assert!(bench.with(|driver| driver.alarm.is_none()));
    waits(pin!(port.readable())).await;
    bench.until(|driver| driver.started[Op::Status as usize] > statuses);
    // The reactor has been through the probe by the time that it starts the next read.
    bench.with(|driver| driver.receive(b"x"));
    bench.until(|driver| driver.has(Op::Read));
    assert!(bench.with(|driver| driver.alarm.is_none()));
}

#[tokio::test]
async fn an_unplugged_port_does_not_keep_its_name_from_the_next_device() {
    let (bench, _port) = Bench::with_port().await;
    bench.with(|driver| driver.script.failure = Some(ErrorCode::FILE_NOT_FOUND));
    fails(bench.open("9600").await, ErrorKind::NotFound, "no such port");
}

#[tokio::test]
async fn a_driver_that_stops_knowing_the_request_for_its_status_has_gone() {
    for code in [ErrorCode::INVALID_FUNCTION, ErrorCode::INVALID_PARAMETER] {
        let (bench, port) = Bench::with_port().await;
        bench.with(|driver| driver.script.failure = Some(code));
        hung_up(soon(port.set_dtr(false)).await);
        let (bench, port) = Bench::with_port().await;
        bench.with(|driver| driver.script.failure = Some(code));
        hung_up::<()>(Err(soon(port.disconnected()).await));
    }
}

#[tokio::test]
async fn a_hang_up_frees_the_name_while_the_port_is_kept_and_its_input_unread() {
    let (bench, old) = Bench::with_port().await;
    bench.with(|driver| {
        driver.receive(b"z");
        driver.work();
        driver.script.failure = Some(ErrorCode::ACCESS_DENIED);
    });
    bench.until(|driver| !driver.is_open());
    assert_eq!(bench.with(|driver| driver.abandoned.clone()), []);
    assert!(!lend(&old));
    bench.with(|driver| driver.script.failure = None);
    let new = bench.open("9600").await.unwrap();
    assert_eq!(take(&old, 1).await, b"z");
    hung_up(soon(old.read(&mut [0])).await);
    soon(old.close()).await.unwrap();
    fails(bench.open("9600").await, ErrorKind::ResourceBusy, "this program");
    bench.with(|driver| driver.receive(b"new"));
    assert_eq!(take(&new, 3).await, b"new");
}

#[tokio::test]
async fn a_handle_that_has_been_lent_outlasts_a_hang_up() {
    let (bench, port) = Bench::with_port().await;
    assert!(lend(&port));
    bench.with(|driver| driver.script.failure = Some(ErrorCode::FILE_NOT_FOUND));
    hung_up(soon(port.set_dtr(false)).await);
    // An open comes after any close that has been queued.
    fails(bench.open("9600").await, ErrorKind::NotFound, "no such port");
    assert!(lend(&port) && bench.with(|driver| driver.is_open()));
    drop(port);
    bench.until(|driver| !driver.is_open());
}

fn lend(port: &SerialPort) -> bool {
    port.backend().downcast::<Com>().unwrap().device.channel.lend()
}
