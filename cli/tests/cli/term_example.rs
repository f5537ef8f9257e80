use std::process::{Child, Command, Output, Stdio};

use nix::libc;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use stopbit::{Pty, SerialPort};

use crate::common::program::{example, example_path};
use crate::common::socket::Socket;
use crate::common::*;

/// Returns the user's end of the terminal, which starts in canonical mode.
async fn start(port: &std::path::Path) -> (SerialPort, Child) {
    start_at(port, "115200").await
}

async fn start_at(port: &std::path::Path, settings: &str) -> (SerialPort, Child) {
    let terminal = Pty::new().unwrap();
    set(&terminal, "38400 icanon icrnl onlcr").await;
    let mut command = Command::new(example_path("term"));
    command.arg(port).arg(settings);
    terminal.spawn(command).unwrap()
}

async fn ends_with(user: SerialPort, mut term: Child, code: i32) {
    soon(user.disconnected()).await;
    assert_eq!(term.wait().unwrap().code(), Some(code));
    assert_eq!((kernel(&user).c_lflag, kernel(&user).c_iflag), (libc::ICANON, libc::ICRNL));
}

#[tokio::test]
async fn it_talks_shows_hex_reconnects_and_quits() {
    let socket = Socket::new();
    let (user, term) = start(&socket.path).await;
    take_through(&user, "[waiting: ").await;
    for _ in 0..2 {
        let device = socket.plug();
        take_through(&user, "at 115200 8N1").await;
        user.write_all(b"hi\r\x03\x01a").await.unwrap();
        assert_eq!(take(&device, 5).await, b"hi\r\x03\x01");
        for (keys, news, shown) in
            [("\x01h", "hex view on]", "4f 4b "), ("\x01h", "hex view off]", "OK")]
        {
            user.write_all(keys.as_bytes()).await.unwrap();
            take_through(&user, news).await;
            device.write_all(b"OK").await.unwrap();
            take_through(&user, shown).await;
        }
        user.write_all(b"\x01b\x01d").await.unwrap();
        take_through(&user, "[break sent]").await;
        take_through(&user, "does not support it").await;
        socket.unplug(device);
        take_through(&user, "[disconnected]").await;
    }
    user.write_all(b"\x01q").await.unwrap();
    ends_with(user, term, 0).await;
}

#[tokio::test]
async fn the_terminal_is_restored_after_a_signal_or_an_error() {
    let device = Pty::new().unwrap();
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGQUIT] {
        let (user, term) = start(device.path()).await;
        take_through(&user, "connected to").await;
        assert_eq!(kernel(&user).c_lflag & libc::ICANON, 0);
        kill(Pid::from_raw(term.id() as i32), signal).unwrap();
        ends_with(user, term, 128 + signal as i32).await;
    }
    let (user, term) = start("/dev/null".as_ref()).await;
    take_through(&user, "not a terminal").await;
    ends_with(user, term, 1).await;
}

#[tokio::test]
async fn leaving_a_stalled_line_says_what_was_not_sent() {
    for code in [0, 128 + libc::SIGTERM] {
        let device = Pty::new().unwrap();
        let (user, term) = start_at(device.path(), "9600 ixon").await;
        take_through(&user, "connected to").await;
        device.write_all(b"\x13stopped").await.unwrap();
        take_through(&user, "stopped").await;
        user.write_all(b"typed\x01h").await.unwrap();
        take_through(&user, "hex view on").await;
        match code {
            0 => user.write_all(b"\x01q").await.unwrap(),
            _ => kill(Pid::from_raw(term.id() as i32), Signal::SIGTERM).unwrap(),
        }
        take_through(&user, "[bye; 5 bytes were not sent]").await;
        ends_with(user, term, code).await;
    }
}

#[tokio::test]
async fn keys_typed_before_the_port_is_open_and_just_before_quitting_are_sent() {
    let device = Pty::new().unwrap();
    let (user, term) = start(device.path()).await;
    take_through(&user, "help]").await;
    user.write_all(b"reboot\r\x01q").await.unwrap();
    assert_eq!(take(&device, 7).await, b"reboot\r");
    take_through(&user, "[bye]").await;
    ends_with(user, term, 0).await;
}

#[tokio::test]
async fn noise_is_kept_from_the_screen_and_colours_are_undone() {
    let device = Pty::new().unwrap();
    let (user, term) = start(device.path()).await;
    take_through(&user, "connected to").await;
    take_through(&user, "\n").await;
    let harmless = "é\t\x08\x1b[1;31m\x1b[38;5;8m\x1b[2J\x1b[3;4H\x1b[?25l\x1b7";
    for (sent, shown) in [
        (&b"a\x0eb\x05\0"[..], "ab"),
        (b"\x1b(0a\x1b)0\x1b%@\x1b#8\x1bc\x1bn", "a"),
        (b"\x1bPa\x1b_b\x1b^c\x1bXd\xc2\x90e", "abcde"),
        (b"\x1b]0;title\x07a\x1b]unended\rb", "a\rb"),
        (b"\x1b[8m\x1b[1;11m\x1b[5i\x1b[?2l\x1b[?1000h\x1b[12la", "a"),
        (b"\x9b\xff\xe2\x82a", "\u{fffd}\u{fffd}\u{fffd}a"),
        (harmless.as_bytes(), harmless),
    ] {
        device.write_all(&[sent, b"|"].concat()).await.unwrap();
        assert_eq!(take_through(&user, "|").await, format!("{shown}|"));
    }
    // A character and a sequence, each in two reads.
    for (sent, shown) in [(&b"|\xc3"[..], "|"), (b"\xa9|\x1b(", "é|"), (b"0|", "|")] {
        device.write_all(sent).await.unwrap();
        assert_eq!(take_through(&user, "|").await, shown);
    }
    let noise = [&noise(1, 50_000)[..], b"\rthe end"].concat();
    let (sent, shown) = tokio::join!(device.write_all(&noise), take_through(&user, "the end"));
    assert!(sent.is_ok() && !shown.contains(['\x0e', '\u{90}']) && !shown.contains("\x1b("));

    user.write_all(b"\x01q").await.unwrap();
    let farewell = take_through(&user, "[bye]").await;
    assert!(farewell.contains("\x1b[0m") && farewell.contains("\x1b[?25h"), "{farewell:?}");
    ends_with(user, term, 0).await;
}

/// Runs it with a pipe that gets `input`, and is then closed.
async fn piped(device: &Pty, arguments: &[&str], input: impl Future<Output = Vec<u8>>) -> Output {
    let mut command = example("term");
    let mut term =
        command.arg(device.path()).args(arguments).stdin(Stdio::piped()).spawn().unwrap();
    let mut pipe = term.stdin.take().unwrap();
    let feed = async move { tokio::io::AsyncWriteExt::write_all(&mut pipe, &input.await).await };
    tokio::join!(soon(term.wait_with_output()), feed).0.unwrap()
}

#[tokio::test]
async fn piped_input_is_sent_as_it_is_and_so_is_the_answer() {
    let send = async |input: Vec<u8>| {
        let device = Pty::new().unwrap();
        let answer = async {
            assert!(take(&device, input.len()).await == input);
            device.write_all(b"\x0e\xffok\n").await.unwrap();
        };
        let (output, ()) =
            tokio::join!(piped(&device, &["--wait", "3000"], async { input.clone() }), answer);
        assert!(output.status.success() && output.stdout == b"\x0e\xffok\n", "{output:?}");
    };
    tokio::join!(send(b"on\r".into()), send(b"\x01q\n".into()), send(noise(1, 300_000)));
}

#[tokio::test]
async fn piped_input_that_cannot_be_sent_is_an_error() {
    let device = Pty::new().unwrap();
    let input = async {
        eventually("it is open", || kernel(&*device).c_ospeed == 300).await;
        device.write_all(b"\x13").await.unwrap();
        let slave = open_plainly(device.path()).unwrap();
        eventually("it is stopped", || std::io::Write::write(&mut &slave, b"-").is_err()).await;
        b"on\r".to_vec()
    };
    let output = piped(&device, &["300 ixon", "--timeout", "50"], input).await;
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(said.contains("3 bytes were not sent") && said.contains("stood still"), "{said}");
    assert_eq!(output.status.code(), Some(1));
}
