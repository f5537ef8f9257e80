//! Where one packet ends and the next begins.

use pcap_file::pcapng::{Block, PcapNgReader};
use stopbit::capture::Options;
use stopbit::sim::Bus;
use tokio::time::sleep;

use crate::common::*;
use crate::*;

/// The payloads in the file, which are what Wireshark decodes.
fn payloads(path: &Path) -> Vec<String> {
    let blocks = PcapNgReader::new(std::fs::File::open(path).unwrap()).unwrap().into_iter();
    let payloads = blocks.filter_map(|block| match block.unwrap() {
        Block::EnhancedPacket(packet) => String::from_utf8(packet.data[12..].to_vec()).ok(),
        _ => None,
    });
    payloads.filter(|payload| !payload.is_empty()).collect()
}

#[tokio::test(start_paused = true)]
async fn bytes_are_joined_until_the_line_pauses_or_turns_round() {
    let long = "0123456789".repeat(25);
    for (speed, latency) in [("300", 0), ("9600", 0), ("9600", 16), ("115200", 16)] {
        let ((cable, port, device), (_folder, path)) = (pair(speed).await, scratch());
        cable.a().set_latency(ms(latency));
        let capture = port.capture_to(&path).await.unwrap();
        for _ in 0..2 {
            port.write_all(b"head,").await.unwrap();
            port.drain().await.unwrap();
            port.write_all(b"body").await.unwrap();
            port.drain().await.unwrap();
            sleep(ms(200)).await;
        }
        for _ in 0..2 {
            tokio::join!(device.write_all(long.as_bytes()), take(&port, long.len())).0.unwrap();
            sleep(ms(200)).await;
        }
        device.write_all(b"quick").await.unwrap();
        take(&port, 5).await;
        port.write_all(b"reply").await.unwrap();
        capture.finish().await.unwrap();
        let expected = ["head,body", "head,body", &long, &long, "quick", "reply"];
        assert_eq!(payloads(&path), expected, "{speed} with {latency} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_pause_is_kept_within_a_packet_or_ends_it_if_that_is_asked_for() {
    for (options, expected) in
        [(Options::new(), &["abcd"][..]), (Options::new().packet_gap(ms(4)), &["ab", "cd"])]
    {
        let ((_cable, port, device), (_folder, path)) = (pair("10000").await, scratch());
        let capture = options.create(&path).await.unwrap();
        capture.attach(&port).await.unwrap();
        for half in [b"ab", b"cd"] {
            device.write_all(half).await.unwrap();
            take(&port, 2).await;
            sleep(ms(8)).await;
        }
        capture.finish().await.unwrap();
        assert_eq!(payloads(&path), expected);
        let rows = "     1.000 ms  rx  61 62  \"ab\"\n    11.000 ms  rx  63 64  \"cd\"\n";
        assert!(table(&records_in(&path)).ends_with(rows));
    }
}

#[tokio::test(start_paused = true)]
async fn an_echo_neither_splits_a_frame_nor_passes_for_one() {
    let (bus, (_folder, path)) = (Bus::new(), scratch());
    let tap = bus.tap();
    tap.set_echo(true);
    let port = SerialPort::builder().remove_echo(true).open(tap.path()).await.unwrap();
    let capture = port.capture_to(&path).await.unwrap();
    for part in [b"ab", b"cd"] {
        port.write_all(part).await.unwrap();
        port.drain().await.unwrap();
    }
    assert_eq!(port.input_queued().unwrap(), 0);
    capture.finish().await.unwrap();
    assert_eq!(payloads(&path), ["abcd"]);
    assert_eq!(kinds_in(&path)[3..], [Kind::Sent("abcd".into()), Kind::Echo("abcd".into())]);
}
