//! `telnet://`, against a scripted server.

use std::io::ErrorKind::*;

use stopbit::Event;

use crate::common::*;
use crate::script::*;

const BRK: u8 = 243;

#[tokio::test]
async fn every_byte_value_passes_and_the_com_port_option_is_left_alone() {
    let mut server = Server::plain().await;
    server.url = server.url.replace("rfc2217", "telnet");
    let port = server.try_open(allowed().settings("300 7E2".parse().unwrap())).await.unwrap();
    let all = Vec::from_iter(0..=255);
    server.say(&[&[IAC, WILL, 1, IAC, DO, COM_PORT][..], &escaped(&all)].concat());
    assert_eq!(take(&port, 256).await, all);
    server.hears(Said::Option(WONT, COM_PORT)).await;
    fails(port.set_dtr(true).await, Unsupported);
    port.write_all(&all).await.unwrap();
    port.close().await.unwrap();
    server.hears(Said::End).await;
    let heard =
        server.heard().into_iter().filter(|said| !matches!(said, Said::Option(..) | Said::End));
    assert_eq!(Vec::from_iter(heard), Vec::from_iter(all.into_iter().map(Said::Byte)));
}

#[tokio::test]
async fn breaks_cross_both_ways_in_their_place() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let (listener, url) = listener("telnet").await;
    let port = soon(allowed().open(url)).await.unwrap();
    let mut server = listener.accept().await.unwrap().0;
    port.write_all(b"a").await.unwrap();
    port.send_break_for(ms(1)).await.unwrap();
    port.write_all(b"b").await.unwrap();
    let mut heard = [0; 16];
    soon(server.read_exact(&mut heard)).await.unwrap();
    assert_eq!(heard[12..], [b'a', IAC, BRK, b'b']);

    server.write_all(&[IAC, BRK]).await.unwrap();
    assert_eq!(take(&port, 1).await, [0]);
    set(&port, "9600 breaks=report").await;
    server.write_all(&[b'a', IAC, BRK, b'b']).await.unwrap();
    for event in [Event::Data(1), Event::Break, Event::Data(1)] {
        assert_eq!(soon(port.read_event(&mut [0; 8])).await.unwrap(), event);
    }
}
