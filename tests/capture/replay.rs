//! A capture, played back to the program that made it.

use std::io::ErrorKind;
use std::time::{Duration, SystemTime};

use stopbit::sim::Script;
use stopbit::{Event, When};
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::*;

/// Captures `program` against `device`, and then runs it against the capture. Returns both results.
async fn live_and_replayed<T>(
    settings: &str,
    device: Script,
    program: impl AsyncFn(&SerialPort) -> T,
) -> [T; 2] {
    let ((_cable, port, far), (_folder, path)) = (pair(settings).await, scratch());
    let capture = port.capture_to(&path).await.unwrap();
    let (_, live) = tokio::join!(async { device.play(&far).await.unwrap() }, program(&port));
    capture.finish().await.unwrap();

    let (cable, script) = (Cable::new(), Script::from_capture(&path).unwrap());
    let far = open(cable.b(), &script.settings().unwrap().to_string()).await;
    let port = open(cable.a(), settings).await;
    let (_, replayed) = tokio::join!(async { script.play(&far).await.unwrap() }, program(&port));
    [live, replayed]
}

#[tokio::test(start_paused = true)]
async fn an_hour_replays_with_the_recorded_delays_and_the_same_each_time() {
    let delay = |n: u64| ms(n * 37 % 900);
    let device = (0..120).fold(Script::new(), |script, n| {
        script.expect(format!("ask {n}\r")).pause(delay(n)).send(format!("{n:03}\r"))
    });
    let program = async |port: &SerialPort| {
        let (start, mut delays) = (Instant::now(), Vec::new());
        for n in 0..120 {
            tokio::time::sleep_until(start + Duration::from_secs(30 * n)).await;
            let asked = Instant::now();
            port.write_all(format!("ask {n}\r").as_bytes()).await.unwrap();
            assert_eq!(take(port, 4).await, format!("{n:03}\r").as_bytes());
            delays.push(asked.elapsed());
        }
        delays
    };
    let [live, replayed] = live_and_replayed("10000", device.clone(), &program).await;
    // A replay is late by two characters' time: the request's first, and the reply's.
    assert!(live.iter().zip(&replayed).all(|(live, replayed)| *replayed == *live + ms(2)));
    assert_eq!(live_and_replayed("10000", device, &program).await[1], replayed);
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_nobody_asked_for_does_not_drift() {
    let device =
        (0..200).fold(Script::new(), |script, _| script.pause(ms(990)).send("$GPGGA,1\r\n"));
    let [live, replayed] = live_and_replayed("10000", device, async |port| {
        let start = Instant::now();
        take(port, 2000).await;
        start.elapsed()
    })
    .await;
    assert_eq!([live, replayed], [ms(200_000), ms(200_001)]);
}

#[tokio::test(start_paused = true)]
async fn garbage_breaks_lines_and_a_change_of_speed_come_again() {
    // The zero is how the program's break arrives.
    let device = Script::new().set_dtr(false).expect("\0go\r\n").send("a").send_damaged(b'b');
    let device = device.send_break(ms(9)).pause(ms(100)).set_dtr(true).expect("fast");
    let device = device.send("ok").set_baud_rate(57_600).expect("?").send("!");
    let results = live_and_replayed("9600 8E1", device, async |port| {
        let ours = "9600 8E1 errors=report breaks=report onlcr".parse().unwrap();
        port.configure(&ours, When::Now).await.unwrap();
        sleep(ms(50)).await;
        let lines = port.modem_lines().await.unwrap();
        port.send_break_for(ms(5)).await.unwrap();
        sleep(ms(1)).await;
        port.write_all(b"go\n").await.unwrap();
        let mut events = Vec::new();
        for _ in 0..3 {
            events.push(soon(port.read_event(&mut [0])).await.unwrap());
        }
        let carrier = [lines.dcd, soon(port.modem_change(lines)).await.unwrap().dcd];
        port.write_all(b"fast").await.unwrap();
        take(port, 2).await;
        port.set_baud_rate(57_600).await.unwrap();
        port.write_all(b"?").await.unwrap();
        (events, carrier, take(port, 1).await)
    })
    .await;
    let events = vec![Event::Data(1), Event::Damaged(b'b'), Event::Break];
    let expected = (events, [false, true], b"!".to_vec());
    assert_eq!(results, [expected.clone(), expected]);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_speed_is_pointed_out_and_a_gap_is_refused() {
    let at = |millis, kind| Record::new(SystemTime::UNIX_EPOCH + ms(millis), kind);
    let records =
        [at(0, Kind::Settings("19200 8E1".parse().unwrap())), at(1500, Kind::Sent("AT".into()))];
    let cable = Cable::new();
    let (port, device) = (open(cable.a(), "19200 8E1").await, open(cable.b(), "9600").await);
    port.write_all(b"AT").await.unwrap();
    let played = Script::from_records(records.clone()).unwrap().play(&device).await;
    let error = fails(played, ErrorKind::InvalidData).to_string();
    assert!(error.contains("step 1 of 1 (expect, at 1500.000 ms in the capture)"), "{error}");
    assert!(error.ends_with("began at 19200 8E1, and this port at 9600 8N1."), "{error}");

    let with_gap = Script::from_records(records.into_iter().chain([at(2000, Kind::Gap)]));
    assert!(fails(with_gap, ErrorKind::InvalidData).to_string().contains("at 2000.000 ms"));
}

#[cfg(unix)]
#[tokio::test]
async fn on_a_pty_the_lines_and_breaks_of_a_capture_are_passed_over() {
    let records = Reader::new(SAMPLE).unwrap().map(Result::unwrap);
    let script = Script::from_records(records.take_while(|it| it.kind != Kind::Closed)).unwrap();
    let (port, device) = SerialPort::pair().unwrap();
    port.write_all(b"AT\r").await.unwrap();
    soon(script.play(&device)).await.unwrap();
    assert_eq!(take(&port, 4).await, b"OK\x1b1");
}
