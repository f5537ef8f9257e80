//! The client against the server, with a simulated cable behind that.

use std::sync::Arc;

use stopbit::sim::Cable;
use stopbit::{Event, Queue, SerialPort};

use crate::common::*;
use crate::script::*;

/// A cable, a client of the server on its one end, and the device on the other.
pub async fn served(settings: &str) -> (Cable, SerialPort, SerialPort) {
    let (cable, (listener, url)) = (Cable::new(), listener("rfc2217").await);
    let mut options = allowed();
    let options = options.settings(settings.parse().unwrap());
    let port = Arc::new(SerialPort::open(cable.a().path(), 300).await.unwrap());
    tokio::spawn(async move { stopbit::net::serve(port, listener.accept().await?.0).await });
    let far = options.open(cable.b().path()).await.unwrap();
    (cable, soon(options.open(url)).await.unwrap(), far)
}

async fn next(port: &SerialPort) -> Result<u8, Event> {
    let mut byte = [0];
    match soon(port.read_event(&mut byte)).await.unwrap() {
        Event::Data(1) => Ok(byte[0]),
        other => Err(other),
    }
}

#[tokio::test]
async fn breaks_cross_in_their_place_both_ways() {
    let (_cable, port, far) = served("115200 breaks=report").await;
    for (from, to) in [(&port, &far), (&far, &port)] {
        from.write_all(b"\xff").await.unwrap();
        from.send_break_for(ms(5)).await.unwrap();
        from.write_all(b"\0").await.unwrap();
        assert_eq!(
            [next(to).await, next(to).await, next(to).await],
            [Ok(0xff), Err(Event::Break), Ok(0)]
        );
    }
}

#[tokio::test]
async fn a_damaged_byte_is_reported_with_its_value() {
    let (_cable, port, far) = served("9600 8E1 errors=report breaks=report").await;
    for (framing, byte, event) in
        [("8O1", b'x', Err(Event::Damaged(b'x'))), ("8E1", b'z', Ok(b'z'))]
    {
        set(&far, &format!("9600 {framing}")).await;
        far.write_all(&[byte]).await.unwrap();
        assert_eq!(next(&port).await, event);
    }
}

#[tokio::test]
async fn a_change_of_speed_cuts_nothing_off() {
    let (_cable, port, far) = served("9600").await;
    port.write_all(&noise(1, 200)).await.unwrap();
    port.set_baud_rate(300).await.unwrap();
    assert_eq!(take(&far, 200).await, noise(1, 200));
}

#[tokio::test]
async fn output_that_has_clogged_a_stalled_line_can_be_discarded() {
    let (cable, port, far) = served("1000000").await;
    cable.a().set_stalled(true);
    while tokio::time::timeout(ms(300), port.write(&[b'.'; 4096])).await.is_ok() {}
    stays_pending(port.drain()).await;
    soon(port.discard(Queue::Output)).await.unwrap();
    soon(port.drain()).await.unwrap();
    cable.a().set_stalled(false);
    soon(port.write_all(b"new")).await.unwrap();
    assert_eq!(take(&far, 3).await, b"new");
}
