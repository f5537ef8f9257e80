//! Scripts that are written by hand.

use std::io::ErrorKind;

use stopbit::sim::Script;
use tokio::time::Instant;

use crate::common::*;
use crate::*;

#[tokio::test(start_paused = true)]
async fn it_waits_pauses_replies_and_changes_speed() {
    let (_cable, port, device) = pair("10000", "10000").await;
    let script = Script::new()
        .expect("fast\r")
        .pause(ms(100))
        .send("ok")
        .set_baud_rate(100_000)
        .expect([0, 0xff])
        .send("hello");
    let program = async {
        let start = Instant::now();
        port.write_all(b"fast\r").await.unwrap();
        assert_eq!(take(&port, 2).await, b"ok");
        assert_eq!(start.elapsed(), ms(5 + 100 + 2));
        port.set_baud_rate(100_000).await.unwrap();
        port.write_all(b"\0\xffmore").await.unwrap();
        assert_eq!(take(&port, 5).await, b"hello");
    };
    // The program goes first, so that it writes in the instant before the script changes speed.
    let ((), played) = tokio::join!(biased; program, script.play(&device));
    played.unwrap();
    assert_eq!(heard(&device).await, b"more");
}

#[tokio::test(start_paused = true)]
async fn it_sends_breaks_and_damaged_bytes_and_moves_lines() {
    for framing in ["8N1", "8E1", "7O1", "8M1", "8S2"] {
        let (ours, theirs) =
            (format!("9600 {framing} errors=report breaks=report"), format!("9600 {framing}"));
        let (_cable, port, device) = pair(&ours, &theirs).await;
        let script = Script::new().send("a").send_damaged(b'b').send("c").send_break(ms(5));
        script.set_dtr(false).play(&device).await.unwrap();
        let expected = [Ok(b'a'), Err(Event::Damaged(b'b')), Ok(b'c'), Err(Event::Break)];
        assert_eq!(events(&port).await, expected, "{framing}");
        let lines = port.modem_lines().await.unwrap();
        assert_eq!((lines.dcd, lines.cts), (false, true));
        Script::new().set_rts(false).play(&device).await.unwrap();
        assert!(!port.modem_lines().await.unwrap().cts);
    }
}

#[tokio::test(start_paused = true)]
async fn other_bytes_are_shown_beside_the_expected_ones() {
    let (cable, port, device) = pair("9600", "9600").await;
    let script = Script::new().expect("AT\r").send("OK").expect("AT+CSQ\r").send("31");
    port.write_all(b"AT\rAT+CREG?\r").await.unwrap();
    let error = fails(script.play(&device).await, ErrorKind::InvalidData);
    let expected = r#": cannot play the script: step 3 of 4 (expect): the program sent something else, at byte 4
  expected: 41 54 2b 43 53 51 0d  "AT+CSQ\r"
  actual:   41 54 2b 43 52 45 47 3f 0d  "AT+CREG?\r""#;
    assert_eq!(error.to_string(), format!("{}{expected}", cable.b().path().display()));
}

#[tokio::test(start_paused = true)]
async fn a_long_message_is_shown_around_the_difference() {
    let (_cable, port, device) = pair("9600", "9600").await;
    let mut message = vec![b'.'; 3000];
    let script = Script::new().expect(&message);
    message[2000] = b'X';
    port.write_all(&message).await.unwrap();
    let error = fails(script.play(&device).await, ErrorKind::InvalidData).to_string();
    assert!(error.contains("at byte 2000") && error.contains("..X.."), "{error}");
    assert!(error.len() < 500, "{error}");
}

#[tokio::test(start_paused = true)]
async fn a_program_that_stops_short_or_stays_silent_or_goes_is_told() {
    let (cable, port, device) = pair("9600", "9600").await;
    let script = Script::new().expect("AT\r");
    port.write_all(b"AT").await.unwrap();
    let error = fails(script.play(&device).await, ErrorKind::TimedOut).to_string();
    assert!(error.contains("silent for 5s") && error.ends_with("41 54  \"AT\""), "{error}");

    let error =
        fails(script.clone().expect_timeout(ms(70)).play(&device).await, ErrorKind::TimedOut);
    assert!(error.to_string().ends_with("actual:   nothing"), "{error}");

    cable.b().unplug();
    let error = fails(script.play(&device).await, ErrorKind::BrokenPipe);
    assert!(error.to_string().contains("step 1 of 1"), "{error}");
}

#[cfg(unix)]
#[tokio::test]
async fn it_plays_on_a_pty_in_a_task_of_its_own() {
    let (port, device) = SerialPort::pair().unwrap();
    let script = Script::new().expect("ping").pause(ms(1)).send("pong").expect("bye");
    let playing = tokio::spawn(async move { script.play(&device).await });
    port.write_all(b"ping").await.unwrap();
    assert_eq!(take(&port, 4).await, b"pong");
    port.write_all(b"bye").await.unwrap();
    soon(playing).await.unwrap().unwrap();
}
