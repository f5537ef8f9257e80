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
