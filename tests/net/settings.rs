//! The client, with settings that it did not choose, and opens that fail.

use std::io::ErrorKind::*;
use std::sync::{Arc, Mutex};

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

/// The speed, the data bits, the parity, the stop bits, flow control out and in, DTR and RTS.
type PortState = [Vec<u8>; 8];

/// A server that keeps what it is given, but for `refused`, and the state of its port.
async fn remembering(refused: &'static [u8]) -> (Server, Arc<Mutex<PortState>>) {
    let first = [&AT_4800[..], &[2, 7], &[3, 2], &[4, 2], &[5, 1], &[5, 15], &[5, 8], &[5, 11]];
    let state = Arc::new(Mutex::new(first.map(<[u8]>::to_vec)));
    let shared = state.clone();
    let server = Server::answering(move |body| {
        let (place, is_query) = match *body {
            [code @ 1..=4, ref value @ ..] => {
                (usize::from(code) - 1, value.iter().all(|&it| it == 0))
            }
            [5, value @ 0..=3] => (4, value == 0),
            [5, value @ 7..=9] => (6, value == 7),
            [5, value @ 10..=12] => (7, value == 10),
            _ => return None,
        };
        let mut state = shared.lock().unwrap();
        if !is_query && body != refused {
            state[place] = body.to_vec();
            if place == 4 {
                state[5] = vec![5, body[1] + 13];
            }
        }
        Some(command(&[&[body[0] + 100], &state[place][1..]].concat()))
    });
    (server.await, state)
}

#[tokio::test]
async fn a_refused_open_leaves_the_port_as_it_was() {
    // The speed, the parity, flow control, DTR and RTS.
    for refused in [&[1, 0, 0, 1, 44][..], &[3, 3], &[5, 3], &[5, 9], &[5, 12]] {
        let (server, state) = remembering(refused).await;
        let mut expected = state.lock().unwrap().clone();
        let mut options = allowed();
        options.settings("300 8E1 rtscts hupcl".parse().unwrap()).dtr(false).rts(false);
        fails(server.try_open(&options).await, Unsupported);
        server.hears(Said::End).await;
        // Once flow control has been sent, it is the same in both directions.
        if refused[0] == 5 {
            expected[5] = vec![5, 14];
        }
        assert_eq!(*state.lock().unwrap(), expected, "{refused:?}");
    }
}

#[tokio::test]
async fn an_open_ends_inbound_flow_control_that_the_server_does_not_show() {
    let (server, state) = remembering(&[]).await;
    server.open().await;
    assert_eq!(state.lock().unwrap()[5], [5, 14]);
}

#[tokio::test]
async fn a_server_that_does_not_tell_its_settings_is_given_all_of_them() {
    let server = Server::answering(|body| (body == [5, 0]).then(Vec::new)).await;
    server.try_open(impatient().settings("4800 7O2".parse().unwrap())).await.unwrap();
    assert_eq!(server.commands()[5..], [&AT_4800[..], &[2, 7], &[3, 2], &[4, 2], &[5, 1]]);
}

#[tokio::test]
async fn such_a_server_is_sent_nothing_after_a_speed_that_it_refuses() {
    let server = Server::answering(|body| match body {
        [1, 0, 0, 0, 0] | [_, 0] => Some(vec![]),
        [1, ..] => Some(command(&[101, 0, 0, 0x12, 0xc0])),
        _ => None,
    })
    .await;
    fails(server.try_open(impatient().baud_rate(250_000)).await, Unsupported);
    server.hears(Said::End).await;
    assert_eq!(server.commands()[5..], [[1, 0, 3, 0xd0, 0x90]]);
}
