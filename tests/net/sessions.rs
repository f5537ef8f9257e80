//! `Server` and its sessions, on a simulated cable, against scripted clients.

use std::io::{self, ErrorKind::*};
use std::sync::Arc;

use stopbit::net::{Protocol, Server, Session, SessionHandle};
use stopbit::sim::Cable;
use stopbit::{Event, SerialPort};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::script::{COM_PORT, DO, DONT, IAC, Said, WILL, WONT, command, listen, says};

const ECHO: u8 = 1;
const TIMING_MARK: u8 = 6;
const BRK: u8 = 243;

struct Bench {
    cable: Cable,
    port: Arc<SerialPort>,
    server: Server,
    far: SerialPort,
}

async fn bench(settings: &str) -> Bench {
    let (cable, mut options) = (Cable::new(), SerialPort::builder());
    options.settings(settings.parse().unwrap());
    let port = Arc::new(options.open(cable.a().path()).await.unwrap());
    let far = options.open(cable.b().path()).await.unwrap();
    Bench { cable, server: Server::new(port.clone()), port, far }
}

struct Client {
    stream: DuplexStream,
    handle: SessionHandle,
    serving: JoinHandle<io::Result<()>>,
    greeting: Vec<u8>,
}

impl Client {
    async fn of(session: Session) -> Self {
        let ((mut stream, theirs), handle) = (tokio::io::duplex(4096), session.handle());
        let serving = tokio::spawn(session.serve(theirs));
        let mut greeting = Vec::new();
        let _ = tokio::time::timeout(ms(50), stream.read_buf(&mut greeting)).await;
        Self { stream, handle, serving, greeting }
    }

    async fn say(&mut self, bytes: &[u8]) {
        soon(self.stream.write_all(bytes)).await.unwrap();
    }

    async fn take(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        soon(self.stream.read_exact(&mut bytes)).await.unwrap();
        bytes
    }

    /// The next command, other than a notice of the modem lines.
    async fn answer(&mut self) -> Vec<u8> {
        loop {
            match soon(listen(&mut self.stream)).await {
                Said::Command(body) if body[0] != 107 => return body,
                Said::End => panic!("the stream ended"),
                _ => {}
            }
        }
    }

    async fn ask(&mut self, request: &[u8]) -> Vec<u8> {
        self.say(&command(request)).await;
        self.answer().await
    }

    async fn leave(mut self) -> io::Result<()> {
        self.stream.shutdown().await.unwrap();
        self.end().await
    }

    async fn end(self) -> io::Result<()> {
        soon(self.serving).await.unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn a_raw_session_passes_every_byte_and_counts_them() {
    let Bench { server, far, cable: _cable, .. } = bench("115200").await;
    let (mut client, all) =
        (Client::of(server.session(Protocol::Raw)).await, Vec::from_iter(0..=255));
    assert_eq!(client.greeting, []);
    client.say(&[&all[..], &[IAC, DO, 0]].concat()).await;
    assert_eq!(take(&far, 259).await[..256], all);
    far.write_all(&all).await.unwrap();
    assert_eq!(client.take(256).await, all);
    let handle = client.handle.clone();
    client.leave().await.unwrap();
    let stats = handle.stats();
    assert_eq!(
        (stats.bytes_to_port, stats.bytes_to_client, stats.client_has_closed),
        (259, 256, true)
    );
}

#[tokio::test(start_paused = true)]
async fn telnet_carries_breaks_both_ways_and_refuses_the_com_port_option() {
    let Bench { server, far, port, cable: _cable } = bench("9600 breaks=report").await;
    let mut client = Client::of(server.session(Protocol::Telnet)).await;
    client
        .say(&[&[IAC, WILL, COM_PORT][..], &command(&[2, 5]), &[b'a', IAC, BRK, b'b']].concat())
        .await;
    assert_eq!(client.take(3).await, [IAC, DONT, COM_PORT]);
    for event in [Event::Data(1), Event::Break, Event::Data(1)] {
        assert_eq!(soon(far.read_event(&mut [0])).await.unwrap(), event);
    }
    assert_eq!(port.settings().unwrap().data_bits, stopbit::DataBits::Eight);
    far.send_break().await.unwrap();
    far.write_all(&[IAC]).await.unwrap();
    assert_eq!(client.take(4).await, [IAC, BRK, IAC, IAC]);
}

#[tokio::test(start_paused = true)]
async fn a_terminal_gets_echo_a_break_and_an_answer_to_every_timing_mark() {
    let Bench { server, far, cable: _cable, .. } = bench("9600 breaks=report").await;
    let mut client = Client::of(server.session(Protocol::Rfc2217)).await;
    assert!(!client.greeting.contains(&ECHO));
    for (option, answer) in [(ECHO, WILL), (TIMING_MARK, WONT), (TIMING_MARK, WONT)] {
        client.say(&[IAC, DO, option]).await;
        assert_eq!(client.take(3).await, [IAC, answer, option]);
    }
    client.say(&[IAC, BRK]).await;
    assert_eq!(soon(far.read_event(&mut [0])).await.unwrap(), Event::Break);

    for session in
        [server.session(Protocol::Rfc2217).offer_echo(true), server.session(Protocol::Telnet)]
    {
        let mut client = Client::of(session).await;
        assert!(client.greeting.ends_with(&[IAC, WILL, ECHO]));
        client.say(&[IAC, DO, ECHO]).await;
        stays_pending(client.stream.read_u8()).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_gathered_reply_comes_whole() {
    let Bench { server, far, cable: _cable, .. } = bench("1200").await;
    for (gap, first_read) in [(0, 1), (30, 25)] {
        let mut client = Client::of(server.session(Protocol::Raw).gather(ms(gap))).await;
        far.write_all(&[b'.'; 25]).await.unwrap();
        assert_eq!(soon(client.stream.read(&mut [0; 64])).await.unwrap(), first_read);
        client.take(25 - first_read).await;
    }
}

#[tokio::test(start_paused = true)]
async fn gathering_holds_back_neither_an_answer_nor_a_stream() {
    let Bench { server, far, cable: _cable, .. } = bench("9600").await;
    let mut client = Client::of(server.session(Protocol::Rfc2217).gather(ms(100))).await;
    let started = Instant::now();
    far.write_all(&[b'.'; 3000]).await.unwrap();
    sleep(ms(50)).await;
    assert_eq!(client.ask(&[2, 0]).await, [102, 8]);
    assert!(started.elapsed() < ms(100));
    client.take(1000).await;
    assert!(started.elapsed() < ms(2000));
}

#[tokio::test(start_paused = true)]
async fn dtr_is_low_between_clients() {
    let Bench { server, far, cable: _cable, .. } = bench("9600").await;
    for _ in 0..2 {
        let client =
            Client::of(server.session(Protocol::Raw).lower_dtr_between_clients(true)).await;
        assert!(far.modem_lines().await.unwrap().dsr);
        let left = Instant::now();
        client.leave().await.unwrap();
        let lines = far.modem_lines().await.unwrap();
        assert!(!lines.dsr && lines.cts && left.elapsed() >= ms(250));
    }
}

#[tokio::test(start_paused = true)]
async fn only_data_keeps_a_session_from_being_idle() {
    let Bench { server, far, cable: _cable, .. } = bench("9600").await;
    let mut client = Client::of(server.session(Protocol::Raw).idle_timeout(ms(1000))).await;
    for _ in 0..3 {
        sleep(ms(700)).await;
        far.write_all(b".").await.unwrap();
        sleep(ms(700)).await;
        client.say(b".").await;
    }
    let started = Instant::now();
    says(fails(client.end().await, TimedOut), &["no data has passed for 1s"]);
    assert!((ms(1000)..ms(1200)).contains(&started.elapsed()));
}

#[tokio::test(start_paused = true)]
async fn a_client_that_has_closed_its_side_can_get_the_answer() {
    let Bench { server, far, cable: _cable, .. } = bench("9600").await;
    let mut client = Client::of(server.session(Protocol::Raw).linger(ms(500))).await;
    client.stream.shutdown().await.unwrap();
    for _ in 0..3 {
        sleep(ms(400)).await;
        far.write_all(b"!").await.unwrap();
        assert_eq!(client.take(1).await, b"!");
    }
    assert!(client.handle.stats().client_has_closed);
    client.end().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_stop_is_bounded_undoes_the_settings_and_counts_what_is_lost() {
    let Bench { server, far, port, cable: _cable } = bench("9600").await;
    for (length, is_in_time) in [(500, true), (200_000, false)] {
        let mut client = Client::of(server.session(Protocol::Rfc2217)).await;
        assert_eq!(client.ask(&[4, 2]).await, [104, 2]);
        client.say(&vec![b'.'; length]).await;
        let (handle, started) = (client.handle.clone(), Instant::now());
        handle.stop(ms(2000));
        let ended = client.end().await;
        assert!(started.elapsed() <= ms(2010));
        assert_eq!(port.settings().unwrap().stop_bits, stopbit::StopBits::One);
        let unsent = ended.err().map(|error| stopbit::Error::of(&error).unwrap().unsent().unwrap());
        assert_eq!(unsent.is_none(), is_in_time);
        let (stats, unsent) = (handle.stats(), unsent.unwrap_or(0));
        assert_eq!(
            (stats.bytes_unsent, stats.bytes_to_port),
            (unsent as u64, (length - unsent) as u64)
        );
        sleep(ms(100)).await;
        assert_eq!(one_read(&far).await.len() + unsent, length);
    }
}

#[tokio::test(start_paused = true)]
async fn sharers_hear_of_each_others_settings_and_the_last_one_undoes_them() {
    let Bench { server, far, port, cable: _cable } = bench("9600").await;
    let mut first = Client::of(server.session(Protocol::Rfc2217)).await;
    let mut second = Client::of(server.session(Protocol::Rfc2217)).await;
    assert_eq!(second.ask(&[4, 0]).await, [104, 1]);
    assert_eq!(first.ask(&[4, 2]).await, [104, 2]);
    assert_eq!(second.answer().await, [104, 2]);
    assert_eq!(first.ask(&[5, 5]).await, [105, 5]);
    first.leave().await.unwrap();
    assert_eq!(port.settings().unwrap().stop_bits, stopbit::StopBits::Two);
    sleep(ms(10)).await;
    second.say(b"no break").await;
    take_through(&far, "no break").await;
    second.leave().await.unwrap();
    assert_eq!(port.settings().unwrap().stop_bits, stopbit::StopBits::One);
}

#[tokio::test(start_paused = true)]
async fn a_sharer_that_streams_does_not_keep_another_from_writing() {
    let Bench { server, far, cable: _cable, .. } = bench("1000000").await;
    let mut streamer = Client::of(server.session(Protocol::Raw)).await;
    let mut typist = Client::of(server.session(Protocol::Raw)).await;
    streamer.say(&[b'.'; 200_000]).await;
    typist.say(b"!").await;
    assert!(take_through(&far, "!").await.len() < 50_000);
}

#[tokio::test(start_paused = true)]
async fn a_watcher_changes_nothing() {
    let Bench { server, far, port, cable: _cable } = bench("9600").await;
    let mut watcher = Client::of(server.session(Protocol::Rfc2217).read_only(true)).await;
    watcher.say(&[b'x', IAC, BRK]).await;
    for (request, answer) in
        [([2, 7], [102, 8]), ([5, 9], [105, 8]), ([5, 5], [105, 6]), ([10, 31], [110, 3])]
    {
        assert_eq!(watcher.ask(&request).await, answer);
    }
    stays_pending(far.read(&mut [0])).await;
    assert_eq!(port.settings().unwrap(), far.settings().unwrap());
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_stuck_client_is_dropped_and_the_other_misses_nothing() {
    let (port, far) = SerialPort::pair().unwrap();
    let server = Server::new(port);
    let stuck = Client::of(server.session(Protocol::Raw)).await;
    let mut reader = Client::of(server.session(Protocol::Raw).read_only(true)).await;
    let data = noise(1, 1_500_000);
    let (written, read) = tokio::join!(far.write_all(&data), reader.take(data.len()));
    assert!(written.is_ok() && read == data);
    says(fails(stuck.end().await, TimedOut), &["too far behind"]);
}

#[tokio::test(start_paused = true)]
async fn unclaimed_input_is_discarded_and_a_hang_up_reaches_everyone() {
    let Bench { server, far, cable, .. } = bench("9600").await;
    let discarder = server.clone();
    let discarding = tokio::spawn(async move { discarder.discard_unclaimed_input().await });
    far.write_all(b"old").await.unwrap();
    sleep(ms(50)).await;
    let clients = [
        Client::of(server.session(Protocol::Raw)).await,
        Client::of(server.session(Protocol::Raw)).await,
    ];
    far.write_all(b"new").await.unwrap();
    sleep(ms(50)).await;
    cable.a().unplug();
    for mut client in clients {
        assert_eq!(client.take(3).await, b"new");
        fails(client.end().await, BrokenPipe);
    }
    assert_eq!(soon(discarding).await.unwrap().kind(), BrokenPipe);
}

#[tokio::test(start_paused = true)]
async fn an_overrun_behind_a_client_that_does_not_read_is_told() {
    let Bench { server, far, cable: _cable, .. } = bench("1000000").await;
    let mut client = Client::of(server.session(Protocol::Rfc2217)).await;
    assert_eq!(client.ask(&[10, 31]).await, [110, 31]);
    far.write_all(&[b'.'; 100_000]).await.unwrap();
    assert_eq!(client.answer().await, [106, 2]);
}

#[tokio::test(start_paused = true)]
async fn the_line_state_is_told_when_the_output_before_the_question_client_has_closed() {
    let Bench { server, cable, far: _far, .. } = bench("9600").await;
    let mut client = Client::of(server.session(Protocol::Rfc2217)).await;
    cable.a().set_stalled(true);
    client.say(&[&b"held"[..], &command(&[6])].concat()).await;
    assert_eq!(client.ask(&[2, 0]).await, [102, 8]);
    stays_pending(client.answer()).await;
    cable.a().set_stalled(false);
    assert_eq!(client.answer().await, [106, 0x60]);
}
