//! The modem lines and RTS toggling.

use std::time::Duration;

use super::bench::*;
use crate::{Line, When};

#[tokio::test]
async fn an_open_raises_the_lines_that_it_is_not_told_to_keep_low() {
    let bench = Bench::new();
    let _port = bench.open_with(|options| options.dtr = Some(false)).await.unwrap();
    assert_eq!(bench.with(|driver| driver.lines.clone()), [(false, true)]);
}

#[tokio::test]
async fn new_settings_leave_the_lines_alone() {
    let (bench, port) = Bench::with_port().await;
    soon(port.set_dtr_rts(false, false)).await.unwrap();
    let changes = bench.with(|driver| driver.lines.len());
    soon(port.configure(&Settings::new(300), When::Now)).await.unwrap();
    bench.with(|driver| driver.script.adjusts = Some(|dcb| dcb.baud_rate /= 2));
    soon(port.set_baud_rate(600)).await.unwrap_err();
    assert_eq!(
        bench.with(|driver| (driver.lines.len(), driver.outputs())),
        (changes, (false, false))
    );
}

#[tokio::test]
async fn rts_is_followed_by_dtr_since_the_cdc_driver_needs_that() {
    let (bench, port) = Bench::with_port().await;
    soon(port.set_rts(false)).await.unwrap();
    assert!(
        bench.with(|driver| driver.requests.ends_with(&[Request::Rts(false), Request::Dtr(true)]))
    );
    let lines = soon(port.modem_lines()).await.unwrap();
    assert_eq!((lines.dtr, lines.rts), (true, false));
}

#[tokio::test]
async fn flow_control_has_rts_to_itself() {
    let bench = Bench::new();
    let port = bench.open("9600 rtscts").await.unwrap();
    fails(
        soon(port.set_dtr_rts(false, false)).await,
        ErrorKind::Unsupported,
        "flow control is using",
    );
    assert_eq!(bench.with(|driver| driver.outputs()), (true, true));
}

#[tokio::test]
async fn hanging_up_lowers_both_lines_until_a_speed_is_set() {
    for settings in ["9600", "9600 rtscts"] {
        let bench = Bench::new();
        let port = bench.open(settings).await.unwrap();
        let state = || (port.settings().unwrap().baud_rate, bench.with(|driver| driver.outputs()));
        soon(port.hang_up()).await.unwrap();
        assert_eq!(state(), (0, (false, false)));
        soon(port.set_baud_rate(300)).await.unwrap();
        assert_eq!(state(), (300, (true, true)));
        soon(port.hang_up()).await.unwrap();
        soon(port.set_dtr(true)).await.unwrap();
        soon(port.hang_up()).await.unwrap();
        assert_eq!(state(), (0, (false, false)));
    }
}

#[tokio::test]
async fn a_pulse_is_seen_though_the_wait_for_it_is_aborted_and_the_wait_ends_before_the_close() {
    let (bench, port) = Bench::with_port().await;
    let mut before = soon(port.modem_lines()).await.unwrap();
    for (index, line) in [Line::Cts, Line::Dsr, Line::Dcd, Line::Ri].into_iter().enumerate() {
        bench.until(|driver| driver.has(Op::Events));
        bench.with(|driver| {
            driver.end(Op::Events, Some(ErrorCode::OPERATION_ABORTED));
            driver.toggle(index);
            driver.toggle(index);
        });
        let now = soon(port.modem_change(before)).await.unwrap();
        assert_eq!(now.changed_since(&before), [line]);
        before = now;
    }
    soon(port.close()).await.unwrap();
    bench.until(|driver| !driver.is_open());
    bench.with(|driver| {
        assert_eq!(
            (driver.requests.last(), driver.abandoned.len()),
            (Some(&Request::EventMask(0)), 0)
        );
    });
}

#[tokio::test]
async fn levels_are_followed_on_a_driver_that_has_no_events() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| driver.script.refuses_op = Some(Op::Events));
    let before = soon(port.modem_lines()).await.unwrap();
    bench.with(|driver| driver.toggle(2));
    let now = soon(port.modem_change(before)).await.unwrap();
    assert_eq!([now.cts, now.dsr, now.dcd, now.ri], [false, false, true, false]);
}

#[tokio::test]
async fn rts_toggling_is_the_rs485_mode_and_outlasts_settings_and_the_port() {
    let (bench, port) = Bench::with_port().await;
    let mut mode = soon(port.rs485()).await.unwrap();
    mode.enabled = true;
    let delayed = crate::Rs485 { delay_after_send: Duration::from_millis(1), ..mode.clone() };
    fails(soon(port.set_rs485(&delayed)).await, ErrorKind::Unsupported, "delay_after_send");
    soon(port.set_rs485(&mode)).await.unwrap();
    fails(soon(port.set_rts(true)).await, ErrorKind::Unsupported, "RS-485 mode is using");
    drop(port);
    let port = bench.open("9600").await.unwrap();
    assert_eq!(soon(port.rs485()).await.unwrap(), mode);
    mode.enabled = false;
    soon(port.set_rs485(&mode)).await.unwrap();
    assert_eq!(bench.with(|driver| driver.outputs()), (true, false));
}

#[tokio::test]
async fn a_driver_that_ignores_toggling_is_found_out() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| {
        driver.script.adjusts = Some(|dcb| dcb.flags &= !super::super::dcb::RTS_HANDSHAKE)
    });
    let mode = crate::Rs485 { enabled: true, ..soon(port.rs485()).await.unwrap() };
    fails(soon(port.set_rs485(&mode)).await, ErrorKind::Unsupported, "enabled: asked for true");
}

#[tokio::test]
async fn a_device_that_takes_no_settings_can_be_opened_as_it_stands_with_dtr() {
    let bench = Bench::new();
    bench.with(|driver| driver.script.refuses_comm_state = Some(ErrorCode::GEN_FAILURE));
    let opening =
        bench.open_with(|options| (options.keep_settings, options.dtr) = (true, Some(true)));
    let _port = opening.await.unwrap();
    assert_eq!(bench.with(|driver| driver.outputs()), (true, false));
}

#[tokio::test]
async fn rts_works_on_a_device_that_has_no_dtr() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| {
        driver.script.refuses =
            Some(|request| matches!(request, Request::Dtr(_)).then_some(ErrorCode::NOT_SUPPORTED));
    });
    soon(port.set_rts(false)).await.unwrap();
    assert_eq!(bench.with(|driver| driver.outputs()), (true, false));
    fails(soon(port.set_dtr(false)).await, ErrorKind::Unsupported, "does not support");
}

#[tokio::test]
async fn settings_that_are_refused_leave_a_port_hung_up() {
    let bench = Bench::new();
    let port = bench.open("9600 rtscts").await.unwrap();
    soon(port.hang_up()).await.unwrap();
    bench.with(|driver| driver.script.adjusts = Some(|dcb| dcb.baud_rate /= 2));
    fails(soon(port.set_baud_rate(300)).await, ErrorKind::Unsupported, "baud_rate");
    assert_eq!(bench.with(|driver| driver.outputs()), (false, false));
}
