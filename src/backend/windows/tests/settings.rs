//! Settings, and what becomes of line errors.

use super::super::dcb;
use super::bench::*;
use crate::{Event, When};

async fn configure(port: &SerialPort, settings: &str) -> io::Result<()> {
    soon(port.configure(&settings.parse().unwrap(), When::Now)).await
}

#[tokio::test]
async fn settings_are_in_force_and_read_back() {
    let (_bench, port) = Bench::with_port().await;
    for text in ["74880 5M2 rtscts", "300 7E2 xonxoff stop=0x01", "250000 8S1 errors=zero"] {
        configure(&port, text).await.unwrap();
        assert_eq!(port.settings().unwrap(), format!("{text} hupcl").parse().unwrap());
    }
}

#[tokio::test]
async fn a_field_that_the_driver_ignores_is_named_and_everything_is_undone() {
    let cases: [(fn(&mut Dcb), _, _); 7] = [
        (
            |dcb| dcb.baud_rate = dcb.baud_rate.max(9600),
            "300",
            "baud_rate: asked for 300, got 9600",
        ),
        (|dcb| dcb.byte_size = 8, "9600 7N1", "data_bits: asked for Seven, got Eight"),
        (|dcb| dcb.parity = 0, "9600 8M1", "parity: asked for Mark, got None"),
        (|dcb| dcb.stop_bits = 0, "9600 8N2", "stop_bits"),
        (|dcb| dcb.flags &= !dcb::CTS_FLOW, "9600 rtscts", "rts_cts"),
        (|dcb| dcb.flags &= !dcb::RTS_HANDSHAKE, "9600 rtscts", "rts_cts"),
        (|dcb| dcb.flags &= !dcb::ERROR_CHAR, "9600 errors=zero", "on_error"),
    ];
    for (adjust, text, words) in cases {
        let (bench, port) = Bench::with_port().await;
        let before = (bench.with(|driver| driver.dcb), port.settings().unwrap());
        bench.with(|driver| driver.script.adjusts = Some(adjust));
        fails(configure(&port, text).await, ErrorKind::Unsupported, words);
        assert_eq!((bench.with(|driver| driver.dcb), port.settings().unwrap()), before);
    }
}

#[tokio::test]
async fn without_verifying_the_port_reports_what_it_got() {
    let bench = Bench::new();
    bench.with(|driver| driver.script.adjusts = Some(|dcb| dcb.baud_rate /= 2));
    fails(bench.open("9600").await, ErrorKind::Unsupported, "verify(false)");
    assert!(!bench.with(|driver| driver.is_open()));
    let port = bench.open_with(|options| options.verify = false).await.unwrap();
    assert_eq!(port.settings().unwrap().baud_rate, 4800);
}

#[tokio::test]
async fn a_block_that_is_refused_outright_is_named() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| {
        driver.script.refuses = Some(|request| {
            matches!(request, Request::CommState(dcb) if dcb.baud_rate == 7)
                .then_some(ErrorCode::INVALID_PARAMETER)
        });
    });
    fails(configure(&port, "7").await, ErrorKind::Unsupported, "refused 7 8N1");
    fails(configure(&port, "9600 icanon").await, ErrorKind::Unsupported, "canonical");
    assert_eq!(port.settings().unwrap().baud_rate, 1_000_000);
}

#[tokio::test]
async fn the_last_users_flags_do_not_leak_in_even_where_its_settings_are_kept() {
    for (keep, baud_rate) in [(false, 9600), (true, 1200)] {
        let bench = Bench::new();
        bench.with(|driver| {
            driver.dcb.flags |= dcb::ABORT_ON_ERROR | dcb::DROP_NULLS | dcb::DSR_FLOW;
            driver.receive_fault(Some(b'a'));
        });
        let port = bench.open_with(|options| options.keep_settings = keep).await.unwrap();
        assert_eq!(port.settings().unwrap().baud_rate, baud_rate);
        bench.with(|driver| {
            driver.dcb.check_harmless().unwrap();
            driver.receive_fault(Some(b'b'));
        });
        assert_eq!(take(&port, 2).await, b"ab");
    }
}

#[tokio::test]
async fn a_device_without_a_wire_takes_what_only_a_wire_could_notice() {
    let bench = Bench::new();
    bench.with(|driver| {
        driver.script.no_lines = true;
        driver.script.adjusts = Some(|dcb| (dcb.byte_size, dcb.parity) = (8, 77));
    });
    let port = bench.open("50 7M1 errors=report breaks=report").await.unwrap();
    soon(port.write_all(&[0; 20_000])).await.unwrap();
    soon(port.send_break_for(Default::default())).await.unwrap();
    fails(soon(port.modem_lines()).await, ErrorKind::Unsupported, "no modem lines");
    fails(soon(port.set_dtr(true)).await, ErrorKind::Unsupported, "no modem lines");
}

#[tokio::test]
async fn errors_and_breaks_come_in_their_places_and_input_keeps_the_rule_that_it_came_under() {
    let (bench, port) = Bench::with_port().await;
    let earlier = [0xff, 0, 0xff, 1].repeat(20_000);
    bench.with(|driver| driver.receive(&earlier));
    configure(&port, "9600 8E1 errors=report breaks=report").await.unwrap();
    bench.with(|driver| {
        driver.receive_fault(Some(b'x'));
        driver.receive(b"\xff");
        driver.receive_fault(None);
        driver.receive(b"\xff");
    });
    configure(&port, "9600 8E1 errors=zero").await.unwrap();
    bench.with(|driver| driver.receive(b"\xff\x00"));
    assert!(take(&port, earlier.len()).await == earlier);
    for event in [Event::Damaged(b'x'), Event::Data(1), Event::Break] {
        assert_eq!(soon(port.read_event(&mut [0; 8])).await.unwrap(), event);
    }
    assert_eq!(take(&port, 3).await, b"\xff\xff\x00");
    let counters = soon(port.counters()).await.unwrap();
    assert_eq!((counters.parity_errors, counters.breaks, counters.framing_errors), (1, 1, 0));
}

#[tokio::test]
async fn a_driver_that_cannot_place_errors_refuses_to_report_them() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| {
        driver.script.refuses = Some(|request| {
            matches!(request, Request::Escape(_)).then_some(ErrorCode::INVALID_FUNCTION)
        });
    });
    fails(
        configure(&port, "9600 breaks=report").await,
        ErrorKind::Unsupported,
        "cannot tell where",
    );
    bench.with(|driver| {
        assert_eq!(driver.dcb.baud_rate, 1_000_000);
        driver.receive(b"\xff\x00");
    });
    assert_eq!(take(&port, 2).await, b"\xff\x00");
}

#[tokio::test]
async fn turning_xon_xoff_off_ends_a_pause_but_no_suspension_and_sends_nothing() {
    let bench = Bench::new();
    let port = bench.open("1000000 ixon").await.unwrap();
    bench.with(|driver| driver.paused = true);
    port.write_all(b"held").await.unwrap();
    configure(&port, "1000000").await.unwrap();
    bench.until(|driver| driver.sent == b"held");
    configure(&port, "1000000 ixon").await.unwrap();
    soon(port.flow(crate::Action::SuspendOutput)).await.unwrap();
    configure(&port, "1000000").await.unwrap();
    assert!(bench.with(|driver| driver.paused && driver.sent == b"held"));
}

#[tokio::test]
async fn start_and_stop_characters_matter_only_when_they_are_used() {
    let bench = Bench::new();
    bench.with(|driver| {
        (driver.dcb.xon_char, driver.dcb.xoff_char) = (0, 0);
        driver.script.adjusts = Some(|dcb| (dcb.xon_char, dcb.xoff_char) = (0, 0));
    });
    let port = bench.open_with(|options| options.restore_on_close = true).await.unwrap();
    configure(&port, "300 start=0x05 stop=0x05").await.unwrap();
    fails(configure(&port, "300 ixon").await, ErrorKind::Unsupported, "start_char");
    soon(port.close()).await.unwrap();
    assert_eq!(bench.with(|driver| driver.dcb.baud_rate), 1200);
}

#[tokio::test]
async fn a_port_that_was_left_to_abort_on_errors_opens_on_a_noisy_line() {
    let bench = Bench::new();
    bench.with(|driver| {
        driver.dcb.flags |= dcb::ABORT_ON_ERROR;
        driver.script.noise = 10;
    });
    let port = bench.open("9600").await.unwrap();
    bench.with(|driver| driver.receive(b"clear"));
    assert_eq!(take(&port, 5).await, b"clear");
}

#[tokio::test]
async fn half_a_handshake_that_the_driver_will_not_give_up_is_refused() {
    let halves: [fn(&mut Dcb); 2] = [
        |dcb| dcb.flags |= dcb::CTS_FLOW,
        |dcb| dcb.flags = dcb.flags & !dcb::RTS_TOGGLE | dcb::RTS_HANDSHAKE,
    ];
    for half in halves {
        let bench = Bench::new();
        bench.with(|driver| driver.script.adjusts = Some(half));
        fails(bench.open("9600").await, ErrorKind::Unsupported, "rts_cts");
    }
}

#[tokio::test]
async fn settings_that_are_kept_are_told_truly() {
    let bench = Bench::new();
    bench.with(|driver| {
        driver.dcb.flags |= dcb::CTS_FLOW | dcb::ERROR_CHAR;
        driver.dcb.error_char = b'?';
    });
    let port = bench.open_with(|options| options.keep_settings = true).await.unwrap();
    assert_eq!(port.settings().unwrap(), "1200 rtscts errors=zero hupcl".parse().unwrap());
    assert_eq!(bench.with(|driver| driver.dcb.error_char), 0);
}
