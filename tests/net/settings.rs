//! The client, with settings that it did not choose, and opens that fail.

use std::io::ErrorKind::*;

use stopbit::{StopBits, XonXoff};

use crate::common::*;
use crate::script::*;

const AT_4800: [u8; 5] = [1, 0, 0, 0x12, 0xc0];

#[tokio::test]
async fn another_clients_change_is_heeded() {
    let server = Server::plain().await;
    let port = server.try_open(allowed().baud_rate(115_200)).await.unwrap();
    server.heard();
    server.say(&[&command(&[101, 0, 0, 0x25, 0x80])[..], &command(&[105, 19]), b"."].concat());
    take(&port, 1).await;
    assert_eq!(port.settings().unwrap().baud_rate, 9600);
    set(&port, "115200").await;
    assert_eq!(server.commands(), [&[1, 0, 1, 0xc2, 0][..], &[5, 1]]);
    assert_eq!(port.settings().unwrap().to_string(), "115200 8N1 nohupcl");
}

#[tokio::test]
async fn outbound_flow_control_replaces_what_was_told_of_inbound() {
    let server = Server::plain().await;
    let port = server.open().await;
    let tell = async |values: &[u8]| {
        values.iter().for_each(|&value| server.say(&command(&[105, value])));
        server.carries(&port).await;
        port.settings().unwrap().xon_xoff
    };
    assert_eq!(tell(&[2, 14]).await, XonXoff::Output);
    assert_eq!(tell(&[2]).await, XonXoff::Both);
    assert_eq!(tell(&[1, 15]).await, XonXoff::Input);
    set(&port, "9600").await;
    assert_eq!(port.settings().unwrap().xon_xoff, XonXoff::Off);
}

/// A server with one and a half stop bits at seven data bits.
async fn with_odd_stop_bits() -> Server {
    Server::answering(|body| (body == [4, 0]).then(|| command(&[104, 3]))).await
}

#[tokio::test]
async fn a_value_that_settings_cannot_show_is_not_kept_unawares() {
    let kept = with_odd_stop_bits().await.try_open(allowed().keep_settings(true)).await;
    says(fails(kept, Unsupported), &["stop_bits", "verify(false)"]);

    let server = with_odd_stop_bits().await;
    let port = server.try_open(allowed().restore_on_close(true)).await.unwrap();
    assert!(server.commands().contains(&vec![4, 1]));
    assert_eq!(port.settings().unwrap().stop_bits, StopBits::One);
    server.heard();
    port.close().await.unwrap();
    server.hears(Said::End).await;
    assert_eq!(server.commands(), [&AT_4800[..], &[2, 7], &[3, 2], &[4, 3], &[5, 2]]);
}

#[tokio::test]
async fn a_refused_open_is_undone() {
    let refusing = |body: &[u8]| match body {
        [3, 3 | 4] => Some(command(&[103, 2])),
        [5, 9] => Some(command(&[105, 8])),
        _ => None,
    };
    // A setting that ports often lack, and a usual one or a line on a server like ser2net.
    for (settings, dtr, offers_echo) in
        [("300 8M1", true, false), ("300 8E1", true, true), ("300", false, true)]
    {
        let server = Server::answering(refusing).await;
        if offers_echo {
            server.say(&[IAC, WILL, 1]);
        }
        let opened = server.try_open(allowed().settings(settings.parse().unwrap()).dtr(dtr)).await;
        fails(opened, Unsupported);
        server.hears(Said::End).await;
        let last_speed = server.commands().into_iter().rfind(|body| body[0] == 1);
        assert_eq!(last_speed.unwrap(), AT_4800, "{settings}");
    }
}

#[tokio::test]
async fn a_server_that_does_not_tell_its_settings_is_given_all_of_them() {
    let server = Server::answering(|body| (body == [5, 0]).then(Vec::new)).await;
    server.say(&[IAC, WILL, 1]);
    server.try_open(impatient().settings("4800 7O2".parse().unwrap())).await.unwrap();
    assert_eq!(server.commands()[5..], [&AT_4800[..], &[2, 7], &[3, 2], &[4, 2], &[5, 1]]);
}

#[tokio::test]
async fn an_open_whose_speed_is_refused_changes_nothing_else() {
    let server =
        Server::answering(|body| (body[0] == 1).then(|| command(&[101, 0, 0, 0x12, 0xc0])));
    let server = server.await;
    fails(server.try_open(allowed().baud_rate(250_000)).await, Unsupported);
    server.hears(Said::End).await;
    assert_eq!(server.commands().len(), 1);
}
