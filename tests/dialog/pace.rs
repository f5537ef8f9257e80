use std::io::ErrorKind;

use stopbit::SerialPort;
use stopbit::dialog::{Console, Pace};
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::{assert_says, cable};

/// At this speed a character takes 10 ms.
const SLOW: u32 = 1000;

#[tokio::test(start_paused = true)]
async fn pauses_are_measured_on_the_wire() {
    for (pace, idle) in [
        (Pace::new(), [0, 0, 0, 0, 0]),
        (Pace::new().char_delay(ms(5)), [5, 5, 5, 5, 5]),
        (Pace::new().line_delay(ms(20)), [0, 0, 0, 20, 0]),
        (Pace::new().char_delay(ms(5)).line_delay(ms(20)), [5, 5, 5, 25, 5]),
    ] {
        let (_cable, port, device) = cable(SLOW).await;
        let mut console = Console::new(port);
        console.set_pace(pace);
        let listen = async {
            take(&device, 1).await;
            for idle in idle {
                let last = Instant::now();
                take(&device, 1).await;
                assert!((ms(10 + idle)..=ms(12 + idle)).contains(&last.elapsed()), "{idle}");
            }
        };
        tokio::join!(console.send("ab\r\ncd"), listen).0.unwrap();
    }
}

/// Echoes, and drops what is typed while a line runs. Returns the first `count` lines.
async fn careless_shell(device: &SerialPort, count: usize) -> Vec<String> {
    let mut lines = Vec::new();
    for _ in 0..count {
        let line = take_through(device, "\r").await;
        device.write_all(format!("{line}\n").as_bytes()).await.unwrap();
        sleep(ms(300)).await;
        device.discard(stopbit::Queue::Input).await.unwrap();
        device.write_all(b"=> ").await.unwrap();
        lines.push(line);
    }
    lines
}

#[tokio::test(start_paused = true)]
async fn only_a_new_prompt_outside_the_echo_lets_the_next_line_go() {
    let (_cable, port, device) = cable(9600).await;
    let mut console = Console::new(port);
    console.set_pace(Pace::new().wait_for("=> ", ms(1000)));
    device.write_all(b"=> ").await.unwrap();
    sleep(ms(50)).await;
    let (sent, lines) = tokio::join!(console.send("one\rx='=> '\r\r"), careless_shell(&device, 3));
    sent.unwrap();
    assert_eq!(lines, ["one\r", "x='=> '\r", "\r"]);
    assert_eq!(console.take_unread(), "=> one\r\n=> x='=> '\r\n=> \r\n=> ");

    assert_says(&fails(console.send("two\rthree\r").await, ErrorKind::TimedOut), "no \"=> \"");
    assert_eq!(one_read(&device).await, b"two\r");
}

#[tokio::test(start_paused = true)]
async fn waiting_for_the_echo_never_puts_two_characters_in_the_devices_buffer() {
    let (_cable, port, device) = cable(9600).await;
    let mut console = Console::new(port);
    console.set_pace(Pace::new().wait_for_echo(ms(500)));
    let echo = async {
        for (heard, said) in [("a", "a"), ("a", "a"), ("é", "é"), ("\x03b", "b"), ("\r", "\n")] {
            sleep(ms(100)).await;
            assert_eq!(one_read(&device).await, heard.as_bytes());
            device.write_all(said.as_bytes()).await.unwrap();
        }
    };
    tokio::join!(console.send("aaé\x03b\r\n"), echo).0.unwrap();
    assert_says(&fails(console.send("z").await, ErrorKind::TimedOut), "no echo of \"z\"");
}
