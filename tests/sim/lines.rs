//! The modem lines.

use std::io::ErrorKind;

use stopbit::Line;
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::*;

async fn inputs(port: &SerialPort) -> [bool; 3] {
    let lines = port.modem_lines().await.unwrap();
    [lines.cts, lines.dsr, lines.dcd]
}

#[tokio::test(start_paused = true)]
async fn the_lines_cross_in_both_directions() {
    let (_cable, a, b) = pair("9600", "9600").await;
    for (near, far) in [(&a, &b), (&b, &a)] {
        for (dtr, rts) in [(true, false), (false, true), (false, false), (true, true)] {
            near.set_dtr_rts(dtr, rts).await.unwrap();
            assert_eq!((inputs(far).await, inputs(near).await), ([rts, dtr, dtr], [true; 3]));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn opening_raises_the_lines_and_closing_lowers_them_under_hupcl() {
    let cable = Cable::new();
    let watcher = open(cable.a(), "9600").await;
    assert_eq!(inputs(&watcher).await, [false; 3]);
    for (settings, after) in [("9600", false), ("9600 nohupcl", true), ("9600 hupcl", false)] {
        let port = open(cable.b(), settings).await;
        assert_eq!(inputs(&watcher).await, [true; 3]);
        port.hang_up().await.unwrap();
        assert_eq!((inputs(&watcher).await, port.settings().unwrap().baud_rate), ([false; 3], 0));
        set(&port, settings).await;
        assert_eq!(inputs(&watcher).await, [true; 3]);
        drop(port);
        assert_eq!(inputs(&watcher).await, [after; 3], "{settings}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_ring_is_seen_however_short() {
    let (cable, a, b) = pair("9600", "9600").await;
    let before = a.modem_lines().await.unwrap();
    let ring = async {
        sleep(ms(1000)).await;
        cable.a().set_ring(true);
        assert!(a.modem_lines().await.unwrap().ri && !b.modem_lines().await.unwrap().ri);
        cable.a().set_ring(false);
    };
    let after = tokio::join!(soon(a.modem_change(before)), ring).0.unwrap();
    assert_eq!(after.changed_since(&before), [Line::Ri]);
}

#[tokio::test(start_paused = true)]
async fn losing_the_carrier_hangs_up_only_under_noclocal() {
    let (cable, modem, port) = pair("9600", "9600").await;
    modem.set_dtr(false).await.unwrap();
    set(&port, "9600 noclocal").await;
    stays_pending(port.disconnected()).await;

    cable.b().set_latency(ms(16));
    modem.set_dtr(true).await.unwrap();
    send(&modem, b"NO CARRIER").await;
    modem.set_dtr(false).await.unwrap();
    modem.set_dtr(true).await.unwrap();
    assert_eq!(one_read(&port).await, b"NO CARRIER");
    fails(port.read(&mut [0]).await, ErrorKind::BrokenPipe);
    assert_eq!(inputs(&modem).await, [false; 3]);

    let again = open(cable.b(), "9600 noclocal").await;
    drop(port);
    send(&modem, b"CONNECT").await;
    assert_eq!(heard(&again).await, b"CONNECT");
}

#[tokio::test(start_paused = true)]
async fn a_dropped_port_takes_the_carrier_away_when_its_output_has_gone() {
    let (_cable, a, b) = pair("10000", "10000 noclocal").await;
    let start = Instant::now();
    a.write_all(&[9; 100]).await.unwrap();
    drop(a);
    assert_eq!(b.disconnected().await.kind(), ErrorKind::BrokenPipe);
    assert_eq!(start.elapsed(), ms(100));
    assert_eq!(one_read(&b).await, [9; 100]);
}

#[tokio::test(start_paused = true)]
async fn a_dropped_port_gives_up_on_a_line_that_stands_still() {
    let (cable, a, b) = pair("9600", "9600 noclocal").await;
    let (start, record) = (Instant::now(), cable.record());
    cable.a().set_stalled(true);
    a.write_all(b"never").await.unwrap();
    drop(a);
    b.disconnected().await;
    assert_eq!(start.elapsed(), ms(30_000));
    cable.a().set_stalled(false);
    assert_eq!(record.sent_by(cable.a()), b"");
}
