//! The record of the wire.

use stopbit::sim::{Bus, Signal};
use tokio::time::sleep;

use crate::common::*;
use crate::*;

#[tokio::test(start_paused = true)]
async fn it_prints_as_a_table() {
    let (cable, a, b) = pair("10000", "10000").await;
    let record = cable.record();
    assert_eq!(record.to_string(), "nothing was on the wire\n");
    a.write_all(b"a line of twenty.\r\n").await.unwrap();
    sleep(ms(2)).await;
    send(&b, &[1, 3, 0xfe]).await;
    a.send_break_for(ms(10)).await.unwrap();
    cable.set_loss_rate(1.0);
    b.write_all(b"xy").await.unwrap();
    cable.set_loss_rate(0.0);
    cable.set_bit_error_rate(1.0);
    b.drain().await.unwrap();
    cable.a().set_ring(true);
    cable.b().unplug();
    let expected = r#"
     0.000 ms  a  61 20 6c 69 6e 65 20 6f 66 20 74 77 65 6e 74 79  "a line of twenty"
     2.000 ms  b  01 03 fe  (3 bytes)
    16.000 ms  a  2e 0d 0a  ".\r\n"
    19.000 ms  a  break on
    29.000 ms  a  break off
    29.000 ms  b  78? 79!  "xy"  ? lost  ! damaged
    31.000 ms  a  ring on
    31.000 ms  b  unplugged
    31.000 ms  b  DTR off
    31.000 ms  b  RTS off
"#;
    assert_eq!(format!("{record:?}"), expected, "{record:?}");
}

#[tokio::test(start_paused = true)]
async fn each_record_starts_when_it_is_asked_for_and_outlasts_the_cable() {
    let (cable, a, _b) = pair("9600 7N2", "9600").await;
    let end = cable.a().clone();
    send(&a, b"0").await;
    let first = cable.record();
    send(&a, b"1").await;
    let second = cable.record();
    send(&a, &[b'2' | 0x80]).await;
    assert_eq!((first.sent_by(&end), second.sent_by(&end)), (b"12".into(), b"2".into()));
    drop((first, second));

    let third = cable.record();
    a.write_all(b"3").await.unwrap();
    drop(cable);
    let entries = third.entries();
    let character = entries.first().map(|entry| (entry.time, entry.from, entry.signal));
    assert_eq!(character, Some((ms(6), 0, Signal::Lost(b'3'))), "{third:?}");
}

#[test]
#[should_panic(expected = "is not on the cable or bus that was recorded")]
fn an_end_from_elsewhere_is_refused() {
    Cable::new().record().sent_by(&Bus::new().tap());
}

/// The record of `bytes`, sent from one end to the other, and whether they arrived as sent.
async fn record_of(sender: &str, receiver: &str, bytes: &[u8]) -> (String, bool) {
    let (cable, a, b) = pair(sender, &format!("{receiver} errors=report breaks=report")).await;
    let record = cable.record();
    send(&a, bytes).await;
    let sound = events(&b).await == Vec::from_iter(bytes.iter().copied().map(Ok));
    (record.to_string(), sound)
}

#[tokio::test(start_paused = true)]
async fn a_row_that_the_far_end_could_not_read_says_why() {
    let (table, _) = record_of("9600", "115200", b"AT\r").await;
    let note = "garbled: a is at 9600 8N1, b at 115200 8N1";
    assert_eq!(table, format!("     0.000 ms  a  41 54 0d  \"AT\\r\"  <- {note}\n"));
    for (receiver, bytes, note) in [
        ("9600 8E1", &b"AT\r"[..], "garbled: a is at 9600 8N1, b at 9600 8E1"),
        ("9600 nocread", b"AT\r", "b's receiver is off (nocread)"),
        ("9600 istrip", b"\xb0C", "b clears the top bit (istrip)"),
        ("9600 xonxoff", b"\x01\x11\x02", "b takes XON and XOFF out of the data (ixon)"),
    ] {
        let (table, sound) = record_of("9600", receiver, bytes).await;
        assert!(!sound && table.ends_with(&format!("  <- {note}\n")), "{table}");
    }
    let (table, _) = record_of("9600", "9600 xonxoff", b"\x13").await;
    assert!(!table.contains("<-"), "{table}");
}

#[tokio::test(start_paused = true)]
async fn settings_are_blamed_exactly_when_the_bytes_did_not_arrive() {
    let (mut rng, mut sound_count) = (fastrand::Rng::with_seed(3), 0);
    for _ in 0..600 {
        let mut settings = || {
            let rate = rng.choice([9600, 9600, 9600, 9700, 9200, 10_100, 4800, 19_200]).unwrap();
            let framing = rng.choice(["8N1", "8N1", "8N2", "8E1", "8M1", "7E1", "7N2"]).unwrap();
            format!("{rate} {framing}")
        };
        let (sender, receiver) = (settings(), settings());
        let bytes = Vec::from_iter((0..rng.usize(1..5)).map(|_| rng.u8(..128)));
        let (table, sound) = record_of(&sender, &receiver, &bytes).await;
        assert_eq!(table.contains("<-"), !sound, "{sender} to {receiver}:\n{table}");
        sound_count += usize::from(sound && sender != receiver);
    }
    assert!(sound_count > 50, "only {sound_count} harmless differences were tried");
}

#[tokio::test(start_paused = true)]
async fn an_end_that_is_closed_full_or_unplugged_is_named() {
    let cable = Cable::new();
    let (a, record) = (open(cable.a(), "9600").await, cable.record());
    let last_row = || record.to_string().lines().last().unwrap().to_owned();
    send(&a, b"1").await;
    assert!(last_row().ends_with("\"1\"  <- b is not open"), "{record:?}");
    a.write_all(b"23").await.unwrap();
    let _b = open(cable.b(), "9600").await;
    cable.b().set_input_capacity(2);
    a.drain().await.unwrap();
    assert!(record.to_string().contains("\"23\"\n"), "{record:?}");
    send(&a, b"4").await;
    assert!(last_row().ends_with("\"4\"  <- overrun: b's input queue is full"), "{record:?}");
    cable.b().unplug();
    send(&a, b"5").await;
    assert!(last_row().ends_with("\"5\"  <- b is unplugged"), "{record:?}");
}

#[tokio::test(start_paused = true)]
async fn on_a_bus_only_the_taps_that_take_part_are_named() {
    let bus = Bus::new();
    let taps = [bus.tap(), bus.tap(), bus.tap(), bus.tap()];
    let (client, record) = (open(&taps[0], "9600").await, bus.record());
    let last_row = || record.to_string().lines().last().unwrap().to_owned();
    send(&client, b"1").await;
    assert!(last_row().ends_with("\"1\"  <- no other tap is open"), "{record:?}");
    let _devices = (open(&taps[1], "9600").await, open(&taps[2], "19200").await);
    send(&client, b"2").await;
    let note = "\"2\"  <- garbled: tap0 is at 9600 8N1, tap2 at 19200 8N1";
    assert!(last_row().ends_with(note), "{record:?}");
    client.set_rts(false).await.unwrap();
    taps[0].set_driven_by_rts(true);
    send(&client, b"3").await;
    let note = "? lost  <- tap0 is not driving the bus, since its RTS is off";
    assert!(last_row().ends_with(note), "{record:?}");
}
