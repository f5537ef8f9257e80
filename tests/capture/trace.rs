//! The trace tells the same facts as a capture.

use std::io::{Read, Seek};
use std::sync::Arc;

use stopbit::sim::{Bus, Fault};
use stopbit::{Event, Queue};

use crate::common::*;
use crate::*;

/// Returns what is traced, less the paths, while a port meets every kind of event.
async fn trace(payloads: bool) -> String {
    // While there is only one subscriber, tracing asks just the thread that first reaches an event
    // whether anyone listens, and remembers that. Here that thread could be another test's.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    let file = Arc::new(tempfile::tempfile().unwrap());
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE);
    let subscriber =
        subscriber.without_time().with_target(false).with_writer(file.clone()).finish();
    let _listening = tracing::subscriber::set_default(subscriber);

    let bus = Bus::new();
    let (tap, far_tap) = (bus.tap(), bus.tap());
    tap.set_echo(true);
    let mut builder = SerialPort::builder();
    builder.settings("9600 8E1 errors=report breaks=report".parse().unwrap());
    let port = builder.remove_echo(true).trace_payloads(payloads).open(tap.path()).await.unwrap();
    let device = open(&far_tap, "9600 8E1").await;
    let event = async || port.read_event(&mut [0]).await.unwrap();

    far_tap.fault_at(0, Fault::Damage);
    device.write_all(&[0x5b]).await.unwrap();
    assert_eq!(event().await, Event::Damaged(0x5a));
    device.send_break_for(ms(5)).await.unwrap();
    assert_eq!(event().await, Event::Break);
    port.write_all(b"PIN\r").await.unwrap();
    port.drain().await.unwrap();
    tap.fault_at(2, Fault::Damage);
    port.write_all(&[b'1', 3, 0xfe]).await.unwrap();
    assert_eq!(event().await, Event::Collision);
    port.set_dtr(false).await.unwrap();
    port.modem_lines().await.unwrap();
    port.send_break_for(ms(5)).await.unwrap();
    port.discard(Queue::Output).await.unwrap();
    port.set_baud_rate(1200).await.unwrap();

    let mut text = String::new();
    (&*file).rewind().and_then(|()| (&*file).read_to_string(&mut text)).unwrap();
    let path = format!(" path={}", tap.path().display());
    text.split_inclusive('\n')
        .filter(|line| line.contains(&path))
        .map(|line| line.replace(&path, ""))
        .collect()
}

#[tokio::test(start_paused = true)]
async fn faults_are_named_and_binary_data_is_in_hex_but_only_on_request() {
    let (shown, hidden) = (trace(true).await, trace(false).await);
    for (line, payload) in [
        ("DEBUG read a damaged byte", " hex=5a"),
        ("DEBUG read a break", ""),
        ("TRACE wrote bytes=4", r" payload=PIN\r"),
        ("TRACE removed echo bytes=4", r" payload=PIN\r"),
        ("TRACE wrote bytes=3", " hex=31 03 fe"),
        ("DEBUG collision", ""),
        ("DEBUG modem lines set dtr=false", ""),
        ("TRACE modem lines cts=false dsr=false dcd=false ri=false dtr=false rts=true", ""),
        ("DEBUG break on", ""),
        ("DEBUG break off", ""),
        ("DEBUG discarded queue=Output bytes=0", ""),
        ("DEBUG settings in force settings=1200 8E1 hupcl errors=report breaks=report", ""),
    ] {
        assert!(shown.contains(&format!("{line}{payload}\n")), "no {line}{payload} in\n{shown}");
        assert!(hidden.contains(&format!("{line}\n")), "no {line} in\n{hidden}");
    }
    assert!(!hidden.contains("hex=") && !hidden.contains("payload="), "{hidden}");
}
