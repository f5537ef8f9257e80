use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::future::join_all;
use stopbit::SerialPort;
use stopbit::codec::{BadFrame, LineCodec};
use stopbit::dialog::{Client, Role, Unsolicited};
use stopbit::sim::Cable;
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::codec::{Decoder, LinesCodec};

use crate::common::*;
use crate::{assert_says, cable};

type Line = Result<Bytes, BadFrame>;

/// A line that starts with `!` is unsolicited, and one that starts with `=` ends a reply.
fn classify(line: &Line) -> Role {
    match line.as_deref() {
        Ok([b'!', ..]) => Role::Unsolicited,
        Ok([b'=', ..]) => Role::End,
        _ => Role::Reply,
    }
}

fn text(line: Line) -> String {
    String::from_utf8(line.unwrap().into()).unwrap()
}

async fn connect() -> (Cable, Client<LineCodec>, Unsolicited<LineCodec>, SerialPort) {
    let (cable, port, device) = cable(115_200).await;
    let (client, unsolicited) = Client::new(port, LineCodec::new().terminator("\n"));
    (cable, client, unsolicited, device)
}

async fn ask(client: &Client<LineCodec>, line: &str, limit: Duration) -> io::Result<String> {
    let reply = client.request(line, limit, classify).await?;
    Ok(Vec::from_iter(reply.into_iter().map(text)).join(" "))
}

async fn heard(unsolicited: &mut Unsolicited<LineCodec>) -> String {
    text(soon(unsolicited.next()).await.unwrap().unwrap())
}

/// Plays a device that answers the line `N` with `=N`, after N ms, and ignores any other.
fn answer_after_a_while(device: SerialPort) {
    tokio::spawn(async move {
        let mut lines = tokio_util::codec::FramedRead::new(device, LinesCodec::new());
        while let Some(Ok(line)) = futures_util::StreamExt::next(&mut lines).await {
            if let Ok(delay) = line.parse() {
                sleep(ms(delay)).await;
                let _ = lines.get_ref().write_all(format!("={line}\n").as_bytes()).await;
            }
        }
    });
}

#[tokio::test(start_paused = true)]
async fn frames_go_to_their_request_or_to_the_unsolicited_stream() {
    let (_cable, client, mut unsolicited, device) = connect().await;
    device.write_all(b"=old\n").await.unwrap();
    device.drain().await.unwrap();
    let answer = async {
        assert_eq!(take_through(&device, "\n").await, "ask\n");
        device.write_all(b"one\n!ring\ntwo\n=ok\n=after\n").await.unwrap();
    };
    assert_eq!(tokio::join!(ask(&client, "ask", ms(100)), answer).0.unwrap(), "one two =ok");
    for line in ["=old", "!ring", "=after"] {
        assert_eq!(heard(&mut unsolicited).await, line);
    }
    fails(ask(&client, "two\nlines", ms(100)).await, ErrorKind::InvalidInput);
    client.send("only this", ms(100)).await.unwrap();
    assert_eq!(one_read(&device).await, b"only this\n");
}

#[tokio::test(start_paused = true)]
async fn clones_are_served_in_order_on_a_line_that_is_never_silent() {
    let (_cable, client, mut unsolicited, device) = connect().await;
    let device = std::sync::Arc::new(device);
    let talker = device.clone();
    tokio::spawn(async move {
        for number in 0..3000 {
            talker.write_all(format!("!{number}\n").as_bytes()).await.unwrap();
            if number % 20 == 0 {
                talker.drain().await.unwrap();
            }
        }
    });
    let answer = async {
        for expected in 0..6 {
            assert_eq!(take_through(&device, "\n").await, format!("{expected}\n"));
            device.write_all(format!("={expected}\n").as_bytes()).await.unwrap();
        }
    };
    let tasks = join_all((0..6).map(|number| {
        let client = client.clone();
        tokio::spawn(async move { ask(&client, &number.to_string(), ms(50)).await.unwrap() })
    }));
    let replies = tokio::join!(tasks, answer).0.into_iter().map(Result::unwrap);
    assert_eq!(String::from_iter(replies), "=0=1=2=3=4=5");
    for number in 0..3000 {
        assert_eq!(heard(&mut unsolicited).await, format!("!{number}"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_is_not_the_next_requests_and_ends_the_guard_time() {
    for patience in [ms(1), DEADLINE] {
        let (_cable, client, mut unsolicited, device) = connect().await;
        answer_after_a_while(device);
        let began = Instant::now();
        assert!(!matches!(timeout(patience, ask(&client, "170", ms(100))).await, Ok(Ok(_))));
        assert_eq!(ask(&client, "1", ms(100)).await.unwrap(), "=1");
        assert!(began.elapsed() < ms(190));
        assert_eq!((client.late_frames(), heard(&mut unsolicited).await), (1, "=170".into()));
    }
}

#[tokio::test(start_paused = true)]
async fn without_a_reply_the_guard_time_runs_out() {
    let (_cable, client, _, device) = connect().await;
    answer_after_a_while(device);
    for (guard, total) in [(None, 200), (Some(ms(500)), 600)] {
        guard.into_iter().for_each(|guard| client.set_guard(guard));
        let began = Instant::now();
        assert_says(&fails(ask(&client, "no", ms(100)).await, ErrorKind::TimedOut), "no reply");
        assert_eq!(began.elapsed(), ms(100));
        ask(&client, "0", ms(100)).await.unwrap();
        assert!((ms(total)..ms(total + 5)).contains(&began.elapsed()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_is_sent_whole_or_not_at_all() {
    let (ours, theirs) = tokio::io::duplex(4);
    let (client, _) = Client::new(ours, LineCodec::new().terminator("\n"));
    let (first, second) = (ask(&client, "first request", ms(100)), ask(&client, "second", ms(100)));
    stays_pending(async { tokio::join!(biased; first, second) }).await;
    let mut device = stopbit::dialog::Console::new(theirs);
    let (sent, heard) = tokio::join!(client.send("third", ms(100)), device.read_up_to(99, ms(999)));
    sent.unwrap();
    assert_eq!(heard.unwrap(), "first request\nthird\n");
}

#[tokio::test(start_paused = true)]
async fn requests_fail_while_output_is_stalled_and_its_late_reply_is_still_caught() {
    let (cable, client, _, device) = connect().await;
    answer_after_a_while(device);
    cable.a().set_stalled(true);
    assert_says(&fails(ask(&client, "80", ms(100)).await, ErrorKind::TimedOut), "be sent");
    for _ in 0..2 {
        assert_says(&fails(ask(&client, "2", DEADLINE).await, ErrorKind::TimedOut), "earlier");
    }
    cable.a().set_stalled(false);
    sleep(ms(300)).await;
    assert_eq!(ask(&client, "1", ms(100)).await.unwrap(), "=1");
    assert_eq!(client.late_frames(), 1);
}

#[tokio::test(start_paused = true)]
async fn an_exchange_answers_a_prompt_and_keeps_the_line_until_it_is_finished() {
    let (_cable, client, _, device) = connect().await;
    let mut exchange = client.begin("write", DEADLINE, classify).unwrap();
    let _next = client.begin("next", DEADLINE, classify).unwrap();
    assert_eq!(take_through(&device, "\n").await, "write\n");
    device.write_all(b"text?\n").await.unwrap();
    assert_eq!(text(exchange.try_next().await.unwrap().unwrap()), "text?");
    exchange.send("hello").unwrap();
    assert_eq!(take_through(&device, "\n").await, "hello\n");
    stays_pending(device.read(&mut [0])).await;
    exchange.finish();
    assert_eq!(timeout(ms(5), take_through(&device, "\n")).await.unwrap(), "next\n");
}

#[tokio::test(start_paused = true)]
async fn an_exchange_gives_the_frames_before_its_error() {
    let (_cable, client, _, device) = connect().await;
    let mut exchange = client.begin("list", ms(100), classify).unwrap();
    device.write_all(b"one\n").await.unwrap();
    sleep(ms(150)).await;
    assert_eq!(text(exchange.try_next().await.unwrap().unwrap()), "one");
    assert_says(&fails(exchange.try_next().await, ErrorKind::TimedOut), "after 1 frames");
    fails(exchange.send("more"), ErrorKind::TimedOut);
}

#[tokio::test(start_paused = true)]
async fn a_future_that_is_not_polled_and_a_reader_that_lags_hold_nobody_up() {
    let (_cable, client, mut unsolicited, device) = connect().await;
    client.set_max_frames(3);
    device.write_all(b"!1\n!2\n!3\n!4\n!5\n").await.unwrap();
    answer_after_a_while(device);
    let mut forgotten = Box::pin(ask(&client, "5", Duration::MAX));
    assert!(poll_once(forgotten.as_mut()).await.is_pending());
    assert_eq!(timeout(ms(20), ask(&client, "1", ms(100))).await.unwrap().unwrap(), "=1");
    assert_eq!(forgotten.await.unwrap(), "=5");

    let lag = fails(unsolicited.next().await.unwrap(), ErrorKind::QuotaExceeded);
    assert_says(&lag, "2 were dropped");
    assert_eq!(heard(&mut unsolicited).await, "!3");
}

#[tokio::test(start_paused = true)]
async fn a_reply_without_an_end_is_bounded() {
    let (_cable, client, _, device) = connect().await;
    client.set_max_frames(3);
    device.write_all(b"1\n2\n3\n4\n5\n").await.unwrap();
    assert_says(&fails(ask(&client, "all", ms(100)).await, ErrorKind::QuotaExceeded), "than 3");
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_fails_every_request_and_comes_after_the_last_frames() {
    let (cable, client, mut unsolicited, device) = connect().await;
    let unplug = async {
        device.write_all(b"!last\n=half").await.unwrap();
        device.drain().await.unwrap();
        cable.a().unplug();
        Instant::now()
    };
    let requests = join_all(["a", "b", "c"].map(|line| ask(&client, line, DEADLINE)));
    let (results, unplugged) = tokio::join!(requests, unplug);
    results.into_iter().for_each(|result| _ = fails(result, ErrorKind::BrokenPipe));
    assert_eq!(unplugged.elapsed(), ms(0));
    fails(client.send("d", DEADLINE).await, ErrorKind::BrokenPipe);
    assert_eq!(heard(&mut unsolicited).await, "!last");
    fails(unsolicited.next().await.unwrap(), ErrorKind::BrokenPipe);
    assert!(unsolicited.next().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn a_damaged_byte_never_makes_a_wrong_reply() {
    let (_cable, port, device) = cable(9600).await;
    set(&port, "9600 8E1 errors=report breaks=report").await;
    let (client, mut unsolicited) = Client::new(port, LineCodec::new());
    let answer = async {
        for (settings, bytes) in [("9600 8E1", "=1"), ("9600 8O1", "2"), ("9600 8E1", "5\n!on\n")] {
            set(&device, settings).await;
            device.write_all(bytes.as_bytes()).await.unwrap();
            device.drain().await.unwrap();
        }
    };
    fails(tokio::join!(ask(&client, "T?", ms(100)), answer).0, ErrorKind::InvalidData);
    fails(unsolicited.next().await.unwrap(), ErrorKind::InvalidData);
    assert_eq!(heard(&mut unsolicited).await, "!on");
}

#[tokio::test]
async fn a_codec_that_is_not_ours_goes_on_after_its_errors() {
    let (ours, mut theirs) = tokio::io::duplex(64);
    let (client, mut unsolicited) = Client::new(ours, LinesCodec::new_with_max_length(5));
    theirs.write_all(b"too long\n\xff\nok\n").await.unwrap();
    for _ in 0..2 {
        fails(soon(unsolicited.next()).await.unwrap(), ErrorKind::InvalidData);
    }
    assert_eq!(soon(unsolicited.next()).await.unwrap().unwrap(), "ok");
    client.send("hi", DEADLINE).await.unwrap();
}

#[tokio::test]
async fn a_codec_that_cannot_go_on_ends_the_client() {
    struct Broken(fn() -> io::Result<Option<()>>);
    impl Decoder for Broken {
        type Item = ();
        type Error = io::Error;
        fn decode(&mut self, _: &mut BytesMut) -> io::Result<Option<()>> {
            self.0()
        }
    }
    for (codec, words) in [
        (Broken(|| Ok(None)), "no frame in"),
        (Broken(|| Err(io::Error::other("stuck"))), "stuck"),
        (Broken(|| panic!("as it should")), "panicked"),
    ] {
        let endless = tokio::io::join(tokio::io::repeat(0), tokio::io::sink());
        let (_client, unsolicited) = Client::new(endless, codec);
        let items: Vec<_> = soon(futures_util::StreamExt::collect(unsolicited)).await;
        assert_says(items.last().unwrap().as_ref().unwrap_err(), words);
    }
}

#[tokio::test(start_paused = true)]
async fn the_port_is_closed_with_its_last_user_even_if_that_is_a_closure() {
    let (cable, client, unsolicited, _device) = connect().await;
    drop(client);
    fails(SerialPort::open(cable.a().path(), 9600).await, ErrorKind::ResourceBusy);
    drop(unsolicited);

    let port = SerialPort::open(cable.a().path(), 9600).await.unwrap();
    let (client, _) = Client::new(port, LineCodec::new());
    let captured = client.clone();
    let classify = move |_: &Line| {
        let _ = &captured;
        Role::End
    };
    stays_pending(client.request("?", ms(100), classify)).await;
    drop(client);
    sleep(ms(200)).await;
    SerialPort::open(cable.a().path(), 9600).await.unwrap();
}
