//! The client, against the ways in which real servers stray from the RFC.

use std::io::ErrorKind::*;

use stopbit::{Queue, Settings, When};

use crate::common::*;
use crate::script::*;

#[tokio::test]
async fn ser2net_on_a_pty_ignores_dtr_and_says_that_an_ended_break_is_on() {
    let server = Server::answering(|body| match body {
        [5, 8 | 9] => Some(vec![]),
        [5, 6] => Some(command(&[105, 5])),
        _ => None,
    })
    .await;
    let port = server.try_open(&impatient()).await.unwrap();
    says(fails(soon(port.set_dtr(false)).await, TimedOut), &["DTR", "verify(false)"]);
    port.send_break_for(ms(1)).await.unwrap();
    port.set_rts(false).await.unwrap();
    set(&port, "300 xonxoff").await;
    server.carries(&port).await;
}

#[tokio::test]
async fn ser2net_and_moxa_offer_no_options_of_their_own() {
    let server = Server::with(|said| match said {
        Said::Option(DO, COM_PORT) => Some(vec![IAC, WONT, COM_PORT]),
        Said::Option(DO, _) => Some(vec![]),
        _ => None,
    })
    .await;
    let port = server.open().await;
    server.say(b"\r\0\xff\xff");
    assert_eq!(take(&port, 3).await, b"\r\0\xff");
}

#[tokio::test]
async fn ser2net_may_leave_a_purge_unanswered() {
    let server = Server::answering(|body| (body[0] == 12).then(Vec::new)).await;
    let port = server.try_open(impatient().discard_on_open(true)).await.unwrap();
    server.say(b"kept");
    says(fails(soon(port.discard(Queue::Output)).await, TimedOut), &["purge"]);
    assert_eq!(take(&port, 4).await, b"kept");
}

#[tokio::test]
async fn ser2net_may_garble_its_answer_to_a_break() {
    for garbled in [&[IAC, 250, 44, 105, IAC, 240][..], &[IAC, 250, 44, 105, IAC, IAC, 240]] {
        let answer = garbled.to_vec();
        let server =
            Server::answering(move |body| matches!(body, [5, 5 | 6]).then(|| answer.clone()));
        let server = server.await;
        let port = server.open().await;
        port.send_break_for(ms(1)).await.unwrap();
        server.carries(&port).await;
    }
}

#[tokio::test]
async fn a_banner_is_input_unless_that_is_discarded() {
    for (discard, read) in [(false, &b"banner."[..]), (true, b".")] {
        let server = Server::plain().await;
        server.say(b"banner");
        let port = server.try_open(allowed().discard_on_open(discard)).await.unwrap();
        server.say(b".");
        assert_eq!(take(&port, read.len()).await, read);
    }
}

#[tokio::test]
async fn ser2net_answers_a_mask_with_an_empty_notice_and_reports_no_line_errors() {
    let server = Server::answering(|body| (body[0] == 10).then(|| command(&[106, 0]))).await;
    let port = server.open().await;
    let refused = port.configure(&"9600 breaks=report".parse().unwrap(), When::Now).await;
    says(fails(refused, Unsupported), &["on_break"]);
}

#[tokio::test]
async fn sredird_pads_the_speed_and_answers_lines_with_one() {
    let sredird = |body: &[u8]| match body {
        [1, speed @ ..] => Some(command(&[&[101], speed, &[0; 4]].concat())),
        [5, 8..=12] => Some(command(&[105, 1])),
        _ => None,
    };
    let port = Server::answering(sredird).await.open().await;
    says(fails(port.set_dtr(true).await, Unsupported), &["DTR", "verify(false)"]);

    let server = Server::answering(sredird).await;
    let port = server.try_open(allowed().verify(false)).await.unwrap();
    port.set_dtr_rts(false, true).await.unwrap();
    server.hears(Said::Command(vec![5, 11])).await;
}

#[tokio::test]
async fn a_server_that_tells_of_its_lines_is_never_asked_for_them() {
    let server = Server::plain().await;
    server.say(&command(&[107, 0x20]));
    let port = server.open().await;
    for pause in [0, 1100] {
        tokio::time::sleep(ms(pause)).await;
        assert!(port.modem_lines().await.unwrap().dsr);
    }
    server.carries(&port).await;
    assert!(!server.commands().contains(&vec![7]));
}

#[tokio::test]
async fn sredird_is_not_asked_even_before_it_has_told_of_a_line() {
    let sredird = |body: &[u8]| (body == [0]).then(|| command(b"\x64SRedird 2.2.1 /dev/ttyS0"));
    let server = Server::answering(sredird).await;
    let port = server.open().await;
    assert!(!port.modem_lines().await.unwrap().cts);
    server.carries(&port).await;
    assert!(!server.commands().contains(&vec![7]));
}

#[tokio::test]
async fn gensiot_is_never_asked_for_its_signature() {
    let server = Server::plain().await;
    server.say(&[IAC, DONT, 1]);
    let port = server.open().await;
    port.modem_lines().await.unwrap();
    server.carries(&port).await;
    soon(port.drain()).await.unwrap();
    assert!(!server.commands().contains(&vec![0]));
}

#[tokio::test]
async fn esptools_server_needs_ign_set_control_and_the_speed_is_still_checked() {
    let mut server = Server::answering(|body| match body {
        [5, _] => Some(vec![]),
        [1, 0, 0, 1, 44] => Some(command(&[101, 0, 0, 0x25, 0x80])),
        _ => None,
    })
    .await;
    server.url += "?ign_set_control";
    let port = server.try_open(allowed().dtr(false)).await.unwrap();
    port.set_dtr_rts(true, false).await.unwrap();
    server.hears(Said::Command(vec![5, 12])).await;
    fails(port.set_baud_rate(300).await, Unsupported);
}

#[tokio::test]
async fn pyserials_server_reports_no_break_and_keeps_an_old_kind_of_flow_control() {
    let server = Server::answering(|body| (body[0] == 10).then(Vec::new)).await;
    server.say(&[IAC, WILL, 1]);
    let port = server.try_open(allowed().settings("9600 xonxoff".parse().unwrap())).await.unwrap();
    let refused = port.configure(&"9600 xonxoff breaks=report".parse().unwrap(), When::Now).await;
    says(fails(refused, Unsupported), &["on_break"]);
    server.heard();
    set(&port, "9600 rtscts").await;
    set(&port, "9600 xonxoff").await;
    assert_eq!(server.commands(), [[5, 1], [5, 3], [5, 1], [5, 2]]);
}

#[tokio::test]
async fn esp_link_answers_no_setting_and_doubles_nothing() {
    let server = Server::answering(|_| Some(vec![])).await;
    says(fails(server.try_open(&impatient()).await, TimedOut), &["baud_rate", "verify(false)"]);

    let server = Server::answering(|_| Some(vec![])).await;
    let port = server.try_open(allowed().verify(false)).await.unwrap();
    assert_eq!(server.heard()[0], Said::Option(WILL, COM_PORT));
    port.configure(&Settings::new(74_880), When::Now).await.unwrap();
    port.send_break_for(ms(1)).await.unwrap();
    port.discard(Queue::Both).await.unwrap();
    server.say(b"a\xffb");
    assert_eq!(take(&port, 3).await, b"a\xffb");
}

#[tokio::test]
async fn a_server_that_sends_no_notices_is_asked_within_a_bound() {
    let mut states = [0x10, 0x30].into_iter();
    let asked =
        move |body: &[u8]| (body == [7]).then(|| command(&[107, states.next().unwrap_or(0x30)]));
    let port = Server::answering(asked).await.open().await;
    let before = port.modem_lines().await.unwrap();
    assert!(!before.dsr && soon(port.modem_change(before)).await.unwrap().dsr);

    let mute = Server::answering(|body| (body == [7]).then(Vec::new)).await;
    let port = mute.try_open(&impatient()).await.unwrap();
    says(fails(soon(port.modem_lines()).await, TimedOut), &["modem lines"]);
    mute.carries(&port).await;
}

#[tokio::test]
async fn pyserials_server_answers_no_query_of_a_line_and_no_mask() {
    let server = Server::answering(|body| {
        matches!(body, [5, 4 | 7 | 10 | 13..] | [10 | 11, _]).then(Vec::new)
    });
    let port = server.await.open().await;
    set(&port, "9600 breaks=report").await;
    port.set_rts(false).await.unwrap();
    let lines = port.modem_lines().await.unwrap();
    assert!(lines.cts && lines.dtr && !lines.rts);
}

#[tokio::test]
async fn a_late_answer_is_not_taken_for_the_next() {
    let server = Server::answering(|body| match body {
        [5, 8] => Some(vec![]),
        [5, 9] => Some([command(&[105, 8]), command(&[105, 9])].concat()),
        _ => None,
    })
    .await;
    let port = server.try_open(&impatient()).await.unwrap();
    fails(port.set_dtr(true).await, TimedOut);
    port.set_dtr(false).await.unwrap();
}

#[tokio::test]
async fn an_esp32_gets_dtr_and_rts_in_one_write() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let (listener, url) = listener("rfc2217").await;
    let greet = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        stream.write_all(&[IAC, DO, COM_PORT]).await.unwrap();
        while listen(&mut stream).await != Said::Command(vec![5, 1]) {}
        stream
    };
    let (port, mut stream) = tokio::join!(allowed().verify(false).open(url), greet);
    let (port, mut buf) = (port.unwrap(), [0; 64]);
    let (set, count) = tokio::join!(port.set_dtr_rts(false, true), stream.read(&mut buf));
    set.unwrap();
    assert_eq!(buf[..count.unwrap()], [command(&[5, 9]), command(&[5, 11])].concat());
}
