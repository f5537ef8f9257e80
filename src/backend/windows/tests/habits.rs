//! What users of other libraries, and drivers' sources, say that real devices do.

use super::bench::*;
use super::driver::Script;
use crate::When;

#[tokio::test]
async fn firmware_that_always_reports_one_line_coding_is_given_any_settings() {
    // An ESP32-S3 or C3 answers 9600, and RT-Thread's CDC class 115200.
    for reported in [9600, 115_200] {
        for first in ["921600", "9600 7E1", "115200 8N2"] {
            let bench = Bench::new();
            bench.with(|driver| driver.script.fixed_line_coding = Some(reported));
            let port = bench.open(first).await.unwrap();
            let check = |text: &str| {
                let asked: Settings = format!("{text} hupcl").parse().unwrap();
                assert_eq!(bench.with(|driver| driver.dcb.settings(&asked, true)), asked);
                assert_eq!(port.settings().unwrap(), asked);
            };
            check(first);
            let requests = bench.with(|driver| driver.requests.len());
            soon(port.configure(&Settings::new(57_600), When::Now)).await.unwrap();
            check("57600");
            assert_eq!(bench.with(|driver| driver.requests.len()), requests + 1);
        }
    }
}

#[tokio::test]
async fn a_drain_is_not_timed_by_a_line_coding_that_never_changes() {
    let bench = Bench::new();
    // At this speed the drain would take 100 seconds.
    bench.with(|driver| driver.script.fixed_line_coding = Some(50));
    let port = bench.open_with(|options| options.verify = false).await.unwrap();
    soon(port.set_baud_rate(1_000_000)).await.unwrap();
    soon(port.write_all(&[0; 500])).await.unwrap();
    soon(port.drain()).await.unwrap();
    assert_eq!(bench.with(|driver| driver.sent.len()), 500);
}

#[tokio::test]
async fn a_driver_that_limits_the_speed_is_not_mistaken_for_such_firmware() {
    let limits: [(fn(&mut Dcb), _); 3] = [
        (|dcb| dcb.baud_rate = dcb.baud_rate.min(9600), "115200"),
        (|dcb| dcb.baud_rate = dcb.baud_rate.min(115_200), "921600"),
        (|dcb| dcb.baud_rate = dcb.baud_rate.max(115_200), "9600"),
    ];
    for (limit, asked) in limits {
        let bench = Bench::new();
        bench.with(|driver| driver.script.adjusts = Some(limit));
        fails(bench.open(asked).await, ErrorKind::Unsupported, "baud_rate");
    }
}

#[tokio::test]
async fn a_device_that_refuses_all_settings_is_told_how_to_open_and_the_advice_works() {
    for code in [ErrorCode::INVALID_PARAMETER, ErrorCode::GEN_FAILURE] {
        let bench = Bench::new();
        bench.with(|driver| {
            driver.script.refuses_comm_state = Some(code);
            // An open would rather clear this.
            driver.dcb.error_char = b'?';
        });
        fails(bench.open("9600").await, ErrorKind::Unsupported, "keep_settings(true)");
        let port = bench.open_with(|options| options.keep_settings = true).await.unwrap();
        bench.with(|driver| driver.receive(b"hello"));
        assert_eq!(take(&port, 5).await, b"hello");
    }
}

#[tokio::test]
async fn an_open_raises_dtr_though_the_remembered_block_says_that_it_is_raised() {
    let bench = Bench::new();
    bench.with(|driver| driver.script.opens_with_lines_low = true);
    drop(bench.open("9600").await.unwrap());
    for (keep_settings, dtr, lines) in [
        (false, None, (true, true)),
        (true, Some(true), (true, false)),
        (true, None, (false, false)),
    ] {
        let opening =
            bench.open_with(|options| (options.keep_settings, options.dtr) = (keep_settings, dtr));
        let port = opening.await.unwrap();
        assert_eq!(bench.with(|driver| driver.outputs()), lines);
        // Setting RTS repeats the level of DTR, which must be the true one.
        soon(port.set_rts(true)).await.unwrap();
        assert_eq!(bench.with(|driver| driver.outputs()), (lines.0, true));
    }
}

#[tokio::test]
async fn a_line_that_the_port_lacks_is_named_and_verify_false_does_without_it() {
    let bench = Bench::new();
    bench.with(|driver| driver.script.no_lines = true);
    fails(bench.open_with(|options| options.dtr = Some(true)).await, ErrorKind::Unsupported, "DTR");
    fails(bench.open_with(|options| options.rts = Some(true)).await, ErrorKind::Unsupported, "RTS");
    bench.open_with(|options| (options.dtr, options.verify) = (Some(true), false)).await.unwrap();
}

#[tokio::test]
async fn a_write_that_times_out_uncounted_is_not_repeated() {
    let (bench, port) = Bench::with_port().await;
    bench.with(|driver| driver.script.uncounted_writes = Some(ErrorCode::SEM_TIMEOUT));
    soon(port.write_all(b"feed 10 mm")).await.unwrap();
    fails(soon(port.drain()).await, ErrorKind::BrokenPipe, "hung up");
    fails(soon(port.read(&mut [0])).await, ErrorKind::BrokenPipe, "plug it in again");
    assert_eq!(bench.with(|driver| driver.sent.clone()), b"feed 10 mm");
}

#[tokio::test]
async fn settings_that_cannot_be_read_do_not_stop_an_open() {
    let habits: [fn(&mut Script); 3] = [
        |script| script.unreadable_comm_state = Some(ErrorCode::GEN_FAILURE),
        |script| script.unreadable_comm_state = Some(ErrorCode::INVALID_FUNCTION),
        |script| script.fixed_line_coding = Some(0),
    ];
    for habit in habits {
        let bench = Bench::new();
        bench.with(|driver| habit(&mut driver.script));
        let kept = bench.open_with(|options| options.keep_settings = true).await.unwrap();
        assert_eq!(kept.settings().unwrap().baud_rate, 9600);
        drop(kept);
        assert_eq!(bench.with(|driver| driver.dcb.baud_rate), 1200);

        let port = bench.open_with(|options| options.restore_on_close = true).await.unwrap();
        soon(port.configure(&"57600 7E1".parse().unwrap(), When::Now)).await.unwrap();
        assert_eq!(port.settings().unwrap(), "57600 7E1 hupcl".parse().unwrap());
        assert!(!soon(port.rs485()).await.unwrap().enabled);
        soon(port.close()).await.unwrap();
        // Nobody knows the old settings, so none are made up to restore.
        assert_eq!(bench.with(|driver| (driver.dcb.baud_rate, driver.dcb.byte_size)), (57_600, 7));
    }
}

#[tokio::test]
async fn a_driver_that_only_pretends_to_mark_errors_does_not_corrupt_input() {
    for verify in [true, false] {
        let bench = Bench::new();
        bench.with(|driver| driver.script.ignores_escape = true);
        let port = bench.open_with(|options| options.verify = verify).await.unwrap();
        let change = soon(port.configure(&"9600 errors=drop".parse().unwrap(), When::Now)).await;
        fails(change, ErrorKind::Unsupported, "cannot tell where");
        bench.with(|driver| driver.receive(b"\xff\x00\xff\x01ab"));
        assert_eq!(take(&port, 6).await, b"\xff\x00\xff\x01ab");
    }
}
