//! The server, on a simulated cable, against a scripted client.

use std::io::{self, ErrorKind::*};
use std::sync::Arc;

use stopbit::sim::Cable;
use stopbit::{Event, SerialPort};
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::task::JoinHandle;

use crate::common::*;
use crate::script::*;

struct Client {
    stream: DuplexStream,
    serving: JoinHandle<io::Result<()>>,
}

impl Client {
    /// Connects, and reads the server's greeting.
    async fn of(port: &Arc<SerialPort>) -> Self {
        let (stream, theirs) = tokio::io::duplex(4096);
        let mut client =
            Self { stream, serving: tokio::spawn(stopbit::net::serve(port.clone(), theirs)) };
        for _ in 0..5 {
            assert!(matches!(client.next().await, Said::Option(WILL | DO, 0 | 3 | COM_PORT)));
        }
        client
    }

    async fn say(&mut self, bytes: &[u8]) {
        soon(self.stream.write_all(bytes)).await.unwrap();
    }

    /// The next thing said, other than a notice of the modem lines.
    async fn next(&mut self) -> Said {
        loop {
            match soon(listen(&mut self.stream)).await {
                Said::Command(body) if body[0] == 107 => {}
                said => return said,
            }
        }
    }

    async fn expect(&mut self, request: &[u8], answer: &[u8]) {
        self.say(&command(request)).await;
        assert_eq!(self.next().await, Said::Command(answer.to_vec()), "{request:?}");
    }

    async fn leave(self) -> io::Result<()> {
        drop(self.stream);
        soon(self.serving).await.unwrap()
    }
}

/// A cable, the served port, and the device at the far end.
async fn wired() -> (Cable, Arc<SerialPort>, SerialPort) {
    let cable = Cable::new();
    let port = SerialPort::open(cable.a().path(), 9600).await.unwrap();
    let far = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    (cable, port.into(), far)
}

#[tokio::test(start_paused = true)]
async fn settings_are_applied_told_and_refused_with_the_value_in_force() {
    let (_cable, port, _far) = wired().await;
    let mut client = Client::of(&port).await;
    for request in [&[1, 0, 0, 0x4b, 0][..], &[2, 7], &[3, 3], &[4, 2], &[5, 2], &[5, 14]] {
        client.expect(request, &[&[request[0] + 100], &request[1..]].concat()).await;
    }
    assert!(port.settings().unwrap().to_string().starts_with("19200 7E2"));
    assert_eq!(port.settings().unwrap().xon_xoff, stopbit::XonXoff::Output);
    client.expect(&[1, 0, 0, 0, 0], &[101, 0, 0, 0x4b, 0]).await;
    for (request, answer) in [
        ([2, 9], [102, 7]),
        ([3, 0], [103, 3]),
        ([4, 3], [104, 2]),
        ([5, 19], [105, 2]),
        ([5, 18], [105, 14]),
    ] {
        client.expect(&request, &answer).await;
    }
    client.expect(&[12, 9], &[112, 0]).await;
}

#[tokio::test(start_paused = true)]
async fn a_repeated_setting_does_not_touch_the_port() {
    let (_cable, port, _far) = wired().await;
    let mut client = Client::of(&port).await;
    port.set_baud_rate(300).await.unwrap();
    client.expect(&[2, 8], &[102, 8]).await;
    assert_eq!(port.settings().unwrap().baud_rate, 300);
}

#[tokio::test(start_paused = true)]
async fn settings_lines_and_a_break_end_with_the_connection_or_the_future() {
    let (_cable, port, far) = wired().await;
    let first = port.settings().unwrap();
    for cancel in [false, true] {
        let mut client = Client::of(&port).await;
        for request in [[2, 5], [10, 31], [5, 9], [5, 12], [5, 5]] {
            client.expect(&request, &[request[0] + 100, request[1]]).await;
        }
        assert!(!far.modem_lines().await.unwrap().dsr);
        if cancel {
            client.serving.abort();
            client.serving.await.unwrap_err();
        } else {
            client.leave().await.unwrap();
        }
        let mut next = Client::of(&port).await;
        assert_eq!(port.settings().unwrap(), first);
        let lines = far.modem_lines().await.unwrap();
        assert!(lines.dsr && lines.cts);
        tokio::time::sleep(ms(10)).await;
        next.say(b"no break").await;
        take_through(&far, "no break").await;
        next.leave().await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_change_and_a_break_come_after_the_output_before_them() {
    let (_cable, port, far) = wired().await;
    set(&far, "9600 breaks=report").await;
    let mut client = Client::of(&port).await;
    client.say(&[&[b'.'; 900][..], &command(&[5, 5])].concat()).await;
    assert_eq!(take(&far, 900).await, [b'.'; 900]);
    assert_eq!(soon(far.read_event(&mut [0])).await.unwrap(), Event::Break);
    client.say(&command(&[5, 6])).await;
    tokio::time::sleep(ms(10)).await;
    client.say(&[&b"at 9600"[..], &command(&[1, 0, 0, 1, 44])].concat()).await;
    assert_eq!(take(&far, 7).await, b"at 9600");
}

#[tokio::test(start_paused = true)]
async fn dtr_and_rts_that_come_together_are_set_in_one_step() {
    let (cable, port, _far) = wired().await;
    let mut client = Client::of(&port).await;
    // Each step would wait for this output, which cannot leave.
    cable.a().set_stalled(true);
    let started = tokio::time::Instant::now();
    client.say(&[&b"held"[..], &command(&[5, 9]), &command(&[5, 12])].concat()).await;
    assert_eq!(client.next().await, Said::Command(vec![105, 9]));
    assert_eq!(client.next().await, Said::Command(vec![105, 12]));
    assert_eq!(started.elapsed(), ms(250));
}

#[tokio::test(start_paused = true)]
async fn modem_notices_follow_the_mask() {
    let (cable, port, far) = wired().await;
    let mut client = Client::of(&port).await;
    client.say(&[IAC, WILL, COM_PORT]).await;
    assert_eq!(listen(&mut client.stream).await, Said::Command(vec![107, 0xb0]));
    far.set_rts(false).await.unwrap();
    assert_eq!(listen(&mut client.stream).await, Said::Command(vec![107, 0xa1]));
    client.expect(&[11, 0x44], &[111, 0x44]).await;
    far.set_rts(true).await.unwrap();
    stays_pending(listen(&mut client.stream)).await;
    for (ringing, state) in [(true, 0x40), (false, 0x04)] {
        cable.a().set_ring(ringing);
        assert_eq!(listen(&mut client.stream).await, Said::Command(vec![107, state]));
    }
}

#[tokio::test(start_paused = true)]
async fn no_notice_goes_to_a_client_that_has_turned_them_off() {
    let agreement = [IAC, WILL, COM_PORT];
    let masked = ([&agreement[..], &command(&[11, 0])].concat(), Said::Command(vec![111, 0]));
    let withdrawn = ([agreement, [IAC, WONT, COM_PORT]].concat(), Said::Option(DONT, COM_PORT));
    for (words, answer) in [masked, withdrawn] {
        let (_cable, port, far) = wired().await;
        let mut client = Client::of(&port).await;
        client.say(&words).await;
        assert_eq!(listen(&mut client.stream).await, answer);
        far.set_rts(false).await.unwrap();
        stays_pending(listen(&mut client.stream)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_pause_and_line_notices_end_with_the_option() {
    let (_cable, port, far) = wired().await;
    let mut client = Client::of(&port).await;
    client.say(&[IAC, WILL, COM_PORT]).await;
    client.expect(&[10, 16], &[110, 16]).await;
    client.say(&[&command(&[8])[..], &[IAC, WONT, COM_PORT]].concat()).await;
    assert_eq!(client.next().await, Said::Option(DONT, COM_PORT));
    far.send_break_for(ms(10)).await.unwrap();
    assert_eq!(client.next().await, Said::Byte(0));
}

#[tokio::test(start_paused = true)]
async fn a_suspended_client_gets_answers_but_no_data() {
    let (_cable, port, far) = wired().await;
    let mut client = Client::of(&port).await;
    client.say(&command(&[8])).await;
    client.expect(&[2, 0], &[102, 8]).await;
    far.write_all(b"x").await.unwrap();
    stays_pending(client.next()).await;
    client.say(&command(&[9])).await;
    assert_eq!(client.next().await, Said::Byte(b'x'));
}

#[tokio::test(start_paused = true)]
async fn a_stalled_line_suspends_the_client_and_can_be_purged() {
    let (cable, port, far) = wired().await;
    let mut client = Client::of(&port).await;
    cable.a().set_stalled(true);
    client.say(&[&[IAC, WILL, COM_PORT][..], &[b'.'; 100_000]].concat()).await;
    assert_eq!(client.next().await, Said::Command(vec![108]));
    client.expect(&[5, 5], &[105, 6]).await;
    client.expect(&[12, 2], &[112, 2]).await;
    assert_eq!(client.next().await, Said::Command(vec![109]));
    cable.a().set_stalled(false);
    client.say(b"new").await;
    assert_eq!(take(&far, 3).await, b"new");
}

#[tokio::test(start_paused = true)]
async fn a_client_that_ignores_a_suspension_is_held_by_the_stream() {
    let (cable, port, _far) = wired().await;
    let mut client = Client::of(&port).await;
    cable.a().set_stalled(true);
    stays_pending(client.stream.write_all(&vec![0; 600_000])).await;
}

#[tokio::test(start_paused = true)]
async fn output_is_sent_after_the_client_has_left_or_else_counted() {
    let (cable, port, far) = wired().await;
    let mut client = Client::of(&port).await;
    client.say(&[b'.'; 20_000]).await;
    assert_eq!(tokio::join!(client.leave(), take(&far, 20_000)).0.ok(), Some(()));

    let mut client = Client::of(&port).await;
    cable.a().set_stalled(true);
    client.say(b"stuck").await;
    let error = fails(client.leave().await, TimedOut);
    assert_eq!(stopbit::Error::of(&error).unwrap().unsent(), Some(5));
    assert_eq!(port.output_queued().unwrap(), 0);
}

#[tokio::test(start_paused = true)]
async fn an_unplug_ends_the_connection_after_the_input() {
    for eof in [false, true] {
        let (cable, port, far) = wired().await;
        port.set_eof_on_hang_up(eof);
        far.write_all(b"z").await.unwrap();
        queued(&port, 1).await;
        let mut client = Client::of(&port).await;
        cable.a().unplug();
        assert_eq!([client.next().await, client.next().await], [Said::Byte(b'z'), Said::End]);
        fails(client.leave().await, BrokenPipe);
    }
}

#[tokio::test(start_paused = true)]
async fn kermit_and_windows_telnet_get_one_answer_to_each_option() {
    let (_cable, port, _far) = wired().await;
    let mut client = Client::of(&port).await;
    client.say(&[IAC, DO, 47, IAC, WILL, 24, IAC, DO, 3, IAC, WILL, 0].repeat(3)).await;
    assert_eq!(
        [client.next().await, client.next().await],
        [Said::Option(WONT, 47), Said::Option(DONT, 24)]
    );
    client.expect(&[2, 0], &[102, 8]).await;
}

#[cfg(unix)]
#[tokio::test]
async fn a_port_without_lines_has_them_on_for_good() {
    let (port, _far) = SerialPort::pair().unwrap();
    let mut client = Client::of(&port.into()).await;
    for (request, answer) in [(8, 8), (9, 8), (11, 11), (12, 11)] {
        client.expect(&[5, request], &[105, answer]).await;
    }
}
