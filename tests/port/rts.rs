//! `rts_while_sending` where the timing matters: on a simulated cable, whose record has the times.

use std::io::ErrorKind;

use stopbit::SerialPort;
use stopbit::sim::{Cable, Signal};
use tokio::time::sleep;

use crate::common::*;

/// What end A has done since its open, with `^` and `v` for RTS, and `|` for the start of a break.
fn wire(record: &stopbit::sim::Record) -> String {
    let own = record.entries().into_iter().filter(|entry| entry.from == 0);
    let text = String::from_iter(own.filter_map(|entry| match entry.signal {
        Signal::Rts(level) => Some(if level { '^' } else { 'v' }),
        Signal::Byte(byte) => Some(byte.into()),
        Signal::Break(true) => Some('|'),
        _ => None,
    }));
    text.trim_start_matches("^v").to_owned()
}

#[tokio::test(start_paused = true)]
async fn every_byte_and_break_is_sent_with_rts_set() {
    let cable = Cable::new();
    let (record, far) = (cable.record(), SerialPort::open(cable.b().path(), 9600).await.unwrap());
    let port = SerialPort::builder().rts_while_sending(true).open(cable.a().path()).await.unwrap();
    port.write_all(b"ab").await.unwrap();
    sleep(ms(1)).await;
    assert_eq!(port.try_write(b"cd").unwrap(), 2);
    assert_eq!(take(&far, 4).await, b"abcd");
    sleep(ms(3)).await;
    port.send_break_for(ms(5)).await.unwrap();
    sleep(ms(3)).await;
    port.write_all(b"last").await.unwrap();
    drop(port);
    sleep(ms(10)).await;
    assert_eq!(wire(&record), "^abcdv^|v^lastv");
    SerialPort::open(cable.a().path(), 9600).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn other_uses_of_rts_are_refused_at_the_open() {
    let (cable, mut options) = (Cable::new(), SerialPort::builder());
    options.rts_while_sending(true);
    fails(options.clone().rts_cts(true).open(cable.a().path()).await, ErrorKind::InvalidInput);
    fails(options.clone().rts(true).open(cable.a().path()).await, ErrorKind::InvalidInput);
}
