//! What is recorded, in a file and in a stream.

use std::io::ErrorKind;

use stopbit::capture::Capture;
use stopbit::sim::{Bus, Fault};
use stopbit::{Event, Queue};
use tokio::time::sleep;

use crate::common::*;
use crate::*;

/// Makes every kind of record but a gap, first on a cable and then on a bus.
async fn everything(capture: &Capture) {
    let (cable, port, device) = pair("10000 7E1 errors=report breaks=report").await;
    capture.attach(&port).await.unwrap();
    port.write_all(b"AT").await.unwrap();
    port.write_all(b"\r").await.unwrap();
    take(&device, 3).await;
    cable.b().fault_at(3, Fault::Damage);
    device.write_all(b"O").await.unwrap();
    take(&port, 1).await;
    sleep(ms(10)).await;
    device.write_all(b"K\x1b0").await.unwrap();
    take(&port, 2).await;
    assert_eq!(port.read_event(&mut [0]).await.unwrap(), Event::Damaged(b'1'));
    device.send_break_for(ms(5)).await.unwrap();
    assert_eq!(port.read_event(&mut [0]).await.unwrap(), Event::Break);
    device.write_all(b"unread").await.unwrap();
    port.send_break_for(ms(10)).await.unwrap();
    port.set_dtr_rts(false, true).await.unwrap();
    device.set_rts(false).await.unwrap();
    for _ in 0..3 {
        port.modem_lines().await.unwrap();
    }
    port.discard(Queue::Both).await.unwrap();
    port.set_baud_rate(20_000).await.unwrap();
    cable.a().unplug();
    port.disconnected().await;
    drop(port);

    let bus = Bus::new();
    let tap = bus.tap();
    tap.set_echo(true);
    let mut builder = SerialPort::builder();
    let port = builder.baud_rate(10_000).remove_echo(true).open(tap.path()).await.unwrap();
    capture.attach(&port).await.unwrap();
    tap.fault_at(2, Fault::Damage);
    port.write_all(&[1, 3, 0]).await.unwrap();
    assert_eq!(port.read_event(&mut [0]).await.unwrap(), Event::Collision);
}

/// The table, less the rows that name a port and the date, which differ from run to run.
fn comparable(records: &[Record]) -> String {
    let table = table(records);
    let rows = table.split_inclusive('\n');
    rows.filter(|row| !row.contains("--  port sim://")).collect()
}

#[tokio::test(start_paused = true)]
async fn a_file_holds_all_that_the_port_saw_and_did() {
    let (_folder, path) = scratch();
    let capture = Capture::create(&path).await.unwrap();
    everything(&capture).await;
    capture.finish().await.unwrap();
    let sample = Vec::from_iter(Reader::new(SAMPLE).unwrap().map(Result::unwrap));
    assert_eq!(comparable(&records_in(&path)), comparable(&sample));
}

#[test]
fn the_sample_of_the_first_format_is_still_read() {
    let records = Vec::from_iter(Reader::new(SAMPLE).unwrap().map(Result::unwrap));
    assert_eq!(table(&records), include_str!("format_1.txt").replace("\r\n", "\n"));
}

#[tokio::test(start_paused = true)]
async fn a_stream_gives_the_same_records_and_ends_with_the_port() {
    let ((_cable, port, device), (_folder, path)) = (pair("9600").await, scratch());
    let capture = port.capture_to(&path).await.unwrap();
    let mut stream = port.records().await.unwrap();
    let watcher = tokio::spawn(async move {
        let mut kinds = Vec::new();
        while let Some(record) = stream.next().await {
            kinds.push(record.kind);
        }
        kinds
    });
    port.write_all(b"?").await.unwrap();
    device.write_all(b"!").await.unwrap();
    take(&port, 1).await;
    port.hang_up().await.unwrap();
    port.close().await.unwrap();
    let kinds = soon(watcher).await.unwrap();
    capture.finish().await.unwrap();
    assert_eq!(kinds, kinds_in(&path));
    assert_eq!(kinds[3..5], [Kind::Sent("?".into()), Kind::Received("!".into())]);
    assert!(kinds.iter().any(|kind| matches!(kind, Kind::Settings(it) if it.baud_rate == 0)));
    assert_eq!(kinds.last(), Some(&Kind::Closed));
}

#[tokio::test(start_paused = true)]
async fn a_capture_starts_and_stops_while_a_reader_waits() {
    let ((cable, port, device), (_folder, path)) = (pair("9600").await, scratch());
    let (_, other) = tokio::join!(take(&port, 3), async {
        let say = async |byte| {
            device.write_all(&[byte]).await.unwrap();
            sleep(ms(100)).await;
        };
        say(b'1').await;
        let capture = port.capture_to(&path).await.unwrap();
        say(b'2').await;
        capture.clone().finish().await.unwrap();
        say(b'3').await;
        capture
    });
    assert_eq!(kinds_in(&path)[3..], [Kind::Received("2".into())]);
    fails(other.attach(&port).await, ErrorKind::InvalidInput);
    other.finish().await.unwrap();

    // A port that has gone does not cost the earlier file.
    cable.a().unplug();
    fails(port.capture_to(&path).await, ErrorKind::BrokenPipe);
    assert_eq!(kinds_in(&path).len(), 4);
}

#[cfg(unix)]
#[tokio::test]
async fn a_stream_that_is_left_unread_gets_one_gap_and_the_settings_that_it_missed() {
    let (port, device) = SerialPort::pair().unwrap();
    let mut stream = port.records().await.unwrap();
    let flood = vec![b'x'; 17 << 20];
    tokio::join!(port.write_all(&flood), take(&device, flood.len())).0.unwrap();
    port.set_baud_rate(57_600).await.unwrap();
    while stream.next().await.unwrap().kind != Kind::Gap {}
    port.write_all(b"more").await.unwrap();
    let kind = stream.next().await.unwrap().kind;
    assert!(matches!(kind, Kind::Settings(ref it) if it.baud_rate == 57_600), "{kind:?}");
    assert_eq!(stream.next().await.unwrap().kind, Kind::Sent("more".into()));
}

/// The reply can be read on one thread before the write has returned on the other.
#[cfg(unix)]
#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn a_reply_is_never_recorded_before_its_request() {
    let (port, device) = SerialPort::pair().unwrap();
    let (port, mut order) = (std::sync::Arc::new(port), String::new());
    let mut records = port.records().await.unwrap();
    tokio::spawn(async move {
        let (mut from, mut to) = device.into_split();
        tokio::io::copy(&mut from, &mut to).await
    });
    let (reader, (tell, mut told)) = (port.clone(), tokio::sync::mpsc::channel(1));
    tokio::spawn(async move {
        while reader.read(&mut [0]).await.is_ok() && tell.send(()).await.is_ok() {}
    });
    for _ in 0..200 {
        port.write_all(b"x").await.unwrap();
        soon(told.recv()).await.unwrap();
    }
    while order.len() < 400 {
        match records.next().await.unwrap().kind {
            Kind::Sent(_) => order.push('>'),
            Kind::Received(_) => order.push('<'),
            _ => {}
        }
    }
    assert_eq!(order, "><".repeat(200));
}
