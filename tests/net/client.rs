//! The RFC 2217 client, against a server that keeps to the RFC.

use std::io::ErrorKind::*;
use std::time::Instant;

use stopbit::{Action, Event, Line, Queue, SerialPort, Settings, When};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::common::*;
use crate::script::*;

#[tokio::test]
async fn the_network_is_not_reached_unless_allowed() {
    for scheme in ["rfc2217", "telnet", "tcp", "socket", "TCP"] {
        let (listener, url) = listener(scheme).await;
        says(fails(SerialPort::open(&url, 9600).await, InvalidInput), &["allow_network(true)"]);
        stays_pending(listener.accept()).await;
    }
}

#[tokio::test]
async fn an_open_sends_the_settings_and_a_change_only_what_differs() {
    let server = Server::plain().await;
    let settings = "115200 7E2 rtscts".parse().unwrap();
    let port = server.try_open(allowed().settings(settings).dtr(false)).await.unwrap();
    let sent = [&[1, 0, 1, 0xc2, 0][..], &[2, 7], &[3, 3], &[4, 2], &[5, 1], &[5, 3], &[5, 9]];
    let asked = [&[5, 0][..], &[5, 7], &[1, 0, 0, 0, 0], &[2, 0], &[3, 0], &[4, 0]];
    assert_eq!(server.commands(), [&asked[..], &sent].concat());
    set(&port, "115200 7O2 ixon").await;
    assert_eq!(server.commands(), [[3, 2], [5, 2], [5, 14]]);
    set(&port, "115200 7O2 ixon").await;
    port.set_baud_rate(255).await.unwrap();
    assert_eq!(server.commands(), [[1, 0, 0, 0, 255]]);
    assert_eq!(port.settings().unwrap().to_string(), "255 7O2 ixon nohupcl");
}

#[tokio::test]
async fn a_refusal_names_the_field_and_puts_the_rest_back() {
    let server = Server::answering(|body| match body {
        [3, 4] => Some(command(&[103, 1])),
        [1, 0, 1, 0x24, 0x80] => Some(command(&[101, 0, 1, 0x23, 0x45])),
        _ => None,
    })
    .await;
    let port = server.open().await;
    let (before, _) = (port.settings().unwrap(), server.heard());
    let refused = port.configure(&"300 8M1".parse().unwrap(), When::Now).await;
    says(fails(refused, Unsupported), &["parity: asked for Mark, got None", "verify(false)"]);
    assert_eq!(server.commands()[2..], [&[1, 0, 0, 0x25, 0x80][..], &[3, 1]]);
    assert_eq!(port.settings().unwrap(), before);

    set(&port, "74880").await;
    assert_eq!(port.settings().unwrap().baud_rate, 74_565);
}

#[tokio::test]
async fn what_the_protocol_cannot_carry_is_refused_unsent() {
    let server = Server::plain().await;
    let port = server.open().await;
    server.heard();
    for option in ["icanon", "onlcr", "ispeed=300", "rtscts xonxoff", "ixon ixany"] {
        fails(
            port.configure(&format!("1200 {option}").parse().unwrap(), When::Now).await,
            Unsupported,
        );
    }
    server.carries(&port).await;
    assert!(server.commands().is_empty());
}

#[tokio::test]
async fn settings_can_be_kept_or_restored() {
    let server = Server::plain().await;
    let port = server.try_open(allowed().keep_settings(true)).await.unwrap();
    assert_eq!(port.settings().unwrap().to_string(), "4800 7O2 xonxoff nohupcl");
    assert!(server.commands().iter().all(|body| body[1..].iter().all(|&byte| byte == 0)));

    let server = Server::plain().await;
    let mut options = allowed();
    options.settings("300 7O2 xonxoff hupcl".parse().unwrap()).restore_on_close(true);
    let port = server.try_open(&options).await.unwrap();
    server.heard();
    port.close().await.unwrap();
    server.hears(Said::End).await;
    assert_eq!(server.commands(), [&[1, 0, 0, 0x12, 0xc0][..], &[5, 9], &[5, 12]]);
}

#[tokio::test]
async fn every_byte_value_passes_however_it_is_split() {
    let server = Server::plain().await;
    let port = server.open().await;
    let all = [&Vec::from_iter(0..=255)[..], b"\r\0\r\n\xff\xff\xff\xfa\xff\xf0"].concat();
    for byte in escaped(&all) {
        server.say(&[byte]);
        tokio::task::yield_now().await;
    }
    assert_eq!(take(&port, all.len()).await, all);
    server.heard();
    port.write_all(&all).await.unwrap();
    port.set_dtr(true).await.unwrap();
    assert_eq!(server.heard()[..all.len()], Vec::from_iter(all.into_iter().map(Said::Byte)));
}

#[tokio::test]
async fn notices_move_the_modem_lines_and_a_pulse_is_not_missed() {
    let server = Server::plain().await;
    let port = server.open().await;
    let before = port.modem_lines().await.unwrap();
    assert!(before.cts && before.dtr && before.rts && !(before.dsr || before.dcd || before.ri));
    server.say(&command(&[107, 0xb0]));
    let now = soon(port.modem_change(before)).await.unwrap();
    assert_eq!(now.changed_since(&before), [Line::Dsr, Line::Dcd]);
    server.say(&command(&[107, 0xb4]));
    assert_eq!(soon(port.modem_change(now)).await.unwrap().changed_since(&now), [Line::Ri]);

    set(&port, "9600 noclocal").await;
    server.say(&command(&[107, 0x38]));
    says(soon(port.disconnected()).await, &["carrier"]);
}

#[tokio::test]
async fn line_errors_follow_the_policy_in_their_place() {
    let server = Server::plain().await;
    let port = server.open().await;
    let notice = |bits| command(&[106, bits]);
    // A break and a damaged `x` that come with their bytes, and then a break and an error alone.
    let line = [&b"a"[..], &notice(17), b"\0", &notice(5), b"xb", &notice(16), &notice(8), b"z"];
    for (policy, read) in [("errors=zero", &b"a\0\0bz"[..]), ("errors=drop breaks=ignore", b"abz")]
    {
        set(&port, &format!("9600 {policy}")).await;
        server.say(&line.concat());
        assert_eq!(take(&port, read.len()).await, read);
    }
    set(&port, "9600 errors=report breaks=report").await;
    server.say(&line.concat());
    use Event::*;
    for event in [Data(1), Break, Damaged(b'x'), Data(1), Break, Damaged(0), Data(1)] {
        assert_eq!(soon(port.read_event(&mut [0; 8])).await.unwrap(), event);
    }
    let counters = port.counters().await.unwrap();
    assert_eq!((counters.breaks, counters.parity_errors, counters.framing_errors), (6, 3, 3));
}

#[tokio::test]
async fn a_server_that_sees_only_breaks_is_not_trusted_with_errors() {
    let breaks_only = |body: &[u8]| (body[0] == 10).then(|| command(&[110, body[1] & !12]));
    let port = Server::answering(breaks_only).await.open().await;
    set(&port, "9600 breaks=report").await;
    let both = "9600 errors=report breaks=report".parse().unwrap();
    says(fails(port.configure(&both, When::Now).await, Unsupported), &["on_error"]);
}

#[tokio::test]
async fn a_discard_drops_what_was_still_on_its_way() {
    let late =
        |body: &[u8]| (body == [12, 1]).then(|| [b"old", &command(&[112, 1])[..], b"new"].concat());
    let server = Server::answering(late).await;
    let port = server.open().await;
    server.say(b"older");
    queued(&port, 5).await;
    port.discard(Queue::Input).await.unwrap();
    assert_eq!(take(&port, 3).await, b"new");
}

#[tokio::test]
async fn a_servers_pause_holds_writes_but_not_stop() {
    let server = Server::plain().await;
    let port = server.open().await;
    server.say(&[&command(&[108])[..], b"."].concat());
    take(&port, 1).await;
    stays_pending(port.write(b"x")).await;
    port.flow(Action::SendStop).await.unwrap();
    server.hears(Said::Byte(0x13)).await;
    server.say(&command(&[109]));
    server.carries(&port).await;
}

#[tokio::test]
async fn a_drain_takes_the_time_on_the_line() {
    let server = Server::plain().await;
    let port = server.try_open(allowed().baud_rate(1000)).await.unwrap();
    let started = Instant::now();
    port.write_all(&[b'.'; 30]).await.unwrap();
    soon(port.drain()).await.unwrap();
    assert!(started.elapsed() >= ms(300));
    assert_eq!(port.output_queued().unwrap(), 0);
}

#[tokio::test]
async fn a_dropped_port_ends_the_connection_after_the_time_on_the_line() {
    for server_has_paused in [false, true] {
        let server = Server::plain().await;
        let port = server.try_open(allowed().baud_rate(1000)).await.unwrap();
        let started = Instant::now();
        port.write_all(&[b'.'; 30]).await.unwrap();
        if server_has_paused {
            server.say(&[&command(&[108])[..], b"."].concat());
            take(&port, 1).await;
        }
        drop(port);
        server.hears(Said::End).await;
        assert!(started.elapsed() >= ms(300), "paused: {server_has_paused}");
    }
}

#[tokio::test]
#[cfg_attr(windows, ignore = "Wine tells of a socket's end only once its input has been read")]
async fn a_hang_up_comes_after_the_bytes_even_if_nobody_is_reading() {
    let server = Server::plain().await;
    let port = server.open().await;
    let data = noise(1, 90_000);
    server.say(&escaped(&data));
    server.close();
    says(soon(port.disconnected()).await, &["hung up", "closed the connection"]);
    assert!(take(&port, data.len()).await == data);
    fails(port.read(&mut [0]).await, BrokenPipe);
    fails(port.configure(&Settings::new(300), When::Now).await, BrokenPipe);
}

#[tokio::test]
async fn a_break_ends_with_the_port() {
    let server = Server::plain().await;
    let port = server.open().await;
    port.set_break(true).await.unwrap();
    drop(port);
    server.hears(Said::Command(vec![5, 6])).await;
}

#[tokio::test]
async fn a_server_that_does_not_speak_rfc_2217_is_named() {
    let silent = Server::with(|_| Some(vec![])).await;
    let refusing = Server::with(|_| Some(vec![IAC, DONT, COM_PORT])).await;
    let echoing = Server::with(|said| match said {
        Said::Option(verb, option) => Some(vec![IAC, *verb, *option]),
        _ => None,
    })
    .await;
    for (server, kind) in [(silent, TimedOut), (refusing, Unsupported), (echoing, TimedOut)] {
        let opened = server.try_open(impatient().verify(false)).await;
        says(fails(opened, kind), &["does not speak RFC 2217", "use telnet://", "tcp://"]);
        server.hears(Said::End).await;
    }
}

#[tokio::test]
async fn a_server_that_turns_us_away_is_quoted() {
    let (listener, url) = listener("rfc2217").await;
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            stream.read_exact(&mut [0; 15]).await.unwrap();
            stream.write_all(b"Port already in use\r\n").await.unwrap();
        }
    });
    says(fails(soon(allowed().open(url)).await, ResourceBusy), &["\"Port already in use\""]);
}

#[tokio::test]
async fn no_request_is_sent_while_the_server_has_the_option_off() {
    let server = Server::plain().await;
    let port = server.open().await;
    server.heard();
    // A pause ends with the option.
    server.say(&[&command(&[108])[..], &[IAC, DONT, COM_PORT]].concat());
    server.hears(Said::Option(WONT, COM_PORT)).await;
    says(fails(soon(port.set_dtr(false)).await, Unsupported), &["COM port option"]);
    fails(soon(port.set_baud_rate(300)).await, Unsupported);
    server.carries(&port).await;
    assert!(server.commands().is_empty());
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_synch_adds_no_byte_and_costs_none() {
    const DATA_MARK: u8 = 242;
    let (listener, url) = listener("rfc2217").await;
    let greet = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        stream.write_all(&[IAC, DO, COM_PORT, b'a']).await.unwrap();
        socket2::SockRef::from(&stream).send_out_of_band(&[IAC, DATA_MARK]).unwrap();
        stream.write_all(b"bc").await.unwrap();
        stream
    };
    let (port, _stream) = tokio::join!(allowed().verify(false).open(url), greet);
    assert_eq!(take(&port.unwrap(), 3).await, b"abc");
}
