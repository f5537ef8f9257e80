//! A capture holds the same, whatever is at the other end.

use stopbit::Queue;
use stopbit::capture::Kind;

use super::{Need, Rig};
use crate::common::*;

async fn a_capture_holds_data_settings_discards_and_the_end(rig: &dyn Rig) {
    let (mut device, port) = rig.open().await;
    let mut records = soon(port.records()).await.unwrap();
    // A modem with no wire accepts any speed, and keeps its own.
    let speed = || port.settings().unwrap().baud_rate;
    let mut expected = format!("at {} > ask < reply discard", speed());
    let far = device.across(&port);
    soon(port.write_all(b"ask")).await.unwrap();
    far.expect(b"ask").await;
    far.send(b"reply").await;
    take(&port, 5).await;
    soon(port.discard(Queue::Input)).await.unwrap();
    soon(port.set_baud_rate(38_400)).await.unwrap();
    if speed() == 38_400 {
        expected += " at 38400";
    }
    if rig.has(Need::Unplug) {
        device.unplug().await;
        soon(port.disconnected()).await;
        expected += " hang-up";
    }
    drop(port);

    let (mut story, mut received) = (String::new(), Vec::new());
    while let Some(record) = soon(records.next()).await {
        match record.kind {
            Kind::Settings(settings) => story += &format!("at {} ", settings.baud_rate),
            Kind::Sent(bytes) => story += &format!("> {} ", bytes.escape_ascii()),
            Kind::Received(bytes) => received.extend(bytes),
            Kind::Discarded { .. } => story += &format!("< {} discard ", received.escape_ascii()),
            Kind::HungUp => story += "hang-up ",
            Kind::Closed => story += "closed",
            _ => {}
        }
    }
    assert_eq!(story, expected + " closed");
}

cases! {
    a_capture_holds_data_settings_discards_and_the_end: [Pair],
}
