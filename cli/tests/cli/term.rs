//! What `stopbit term` has beyond the example, whose tests cover the code that they share.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use stopbit::sim::{Cable, Signal};
use stopbit::{Pty, SerialPort};
use tokio::net::TcpListener;

use crate::common::socket::Socket;
use crate::common::*;
use crate::support::*;

/// Runs it on a terminal through `sh`, so that `rest` can redirect. Returns the user's end.
async fn start(port: &Path, rest: &str) -> (SerialPort, Child) {
    let mut command = Command::new("sh");
    command.arg("-c").arg(format!("exec \"$0\" term \"$1\" {rest}")).arg(STOPBIT).arg(port);
    let (user, term) = Pty::new().unwrap().spawn(command).unwrap();
    take_through(&user, "connected to").await;
    take_through(&user, "]\r\n").await;
    (user, term)
}

async fn press(user: &SerialPort, keys: &str, answer: &str) -> String {
    user.write_all(keys.as_bytes()).await.unwrap();
    take_through(user, answer).await
}

async fn quit(user: SerialPort, mut term: Child, keys: &str) {
    press(&user, keys, "[bye").await;
    soon(user.disconnected()).await;
    assert!(term.wait().unwrap().success());
}

#[tokio::test]
async fn a_file_and_the_log_get_exactly_what_the_device_sent() {
    let (device, folder) = (Pty::new().unwrap(), tempfile::tempdir().unwrap());
    let (file, log) = (folder.path().join("file"), folder.path().join("log"));
    let (user, term) = start(device.path(), &format!("--echo --log {log:?} >{file:?}")).await;
    let all = Vec::from_iter(0..=255);
    device.write_all(&all).await.unwrap();
    press(&user, "typed", "typed").await;
    quit(user, term, "\x01q").await;
    assert_eq!((fs::read(file).unwrap(), fs::read(log).unwrap()), (all.clone(), all));
}

#[tokio::test]
async fn the_keys_can_be_chosen() {
    let device = Pty::new().unwrap();
    let (user, term) = start(device.path(), "--escape ctrl-t --enter CRLF --backspace bs").await;
    user.write_all(b"\x01q\x7f\r\x14\x14a\r\nb\n").await.unwrap();
    assert_eq!(take(&device, 12).await, b"\x01q\x08\r\n\x14a\r\nb\r\n");
    quit(user, term, "\x14q").await;
}

#[tokio::test]
async fn the_hex_view_has_offsets_and_text_and_grows_in_place() {
    let device = Pty::new().unwrap();
    let (user, term) = start(device.path(), "").await;
    device.write_all(b"abc").await.unwrap();
    take_through(&user, "abc").await;
    press(&user, "\x01h", "[hex view on]\r\n").await;
    device.write_all(b"O").await.unwrap();
    assert_eq!(take_through(&user, "|O|").await, format!("00000003  {:49} |O|", "4f"));
    device.write_all(b"\x1b").await.unwrap();
    assert_eq!(take_through(&user, "|O.|").await, format!("\r00000003  {:49} |O.|", "4f 1b"));
    quit(user, term, "\x01q").await;
}

#[tokio::test]
async fn a_new_speed_keeps_the_framing_and_outlasts_an_unplug() {
    let socket = Socket::new();
    let device = socket.plug();
    let (user, term) = start(&socket.path, "9600 8N2").await;
    press(&user, "\x01sfast\r", "\"fast\"").await;
    press(&user, "\x01s7489\x7f80\r", "[now at 74880 8N2").await;
    socket.unplug(device);
    take_through(&user, "[disconnected]").await;
    let device = socket.plug();
    take_through(&user, "connected to").await;
    assert_eq!(kernel(&*device).c_ospeed, 74_880);
    quit(user, term, "\x01q").await;
}

#[tokio::test]
async fn a_pty_that_is_named_by_its_number_is_not_reopened() {
    let device = Pty::new().unwrap();
    let (user, mut term) = start(device.path(), "").await;
    drop(device);
    take_through(&user, "not reconnecting").await;
    assert_eq!(term.wait().unwrap().code(), Some(1));
}

#[tokio::test]
async fn a_file_is_sent_with_a_progress_bar_and_a_command_gets_the_port() {
    let (device, data) = (Pty::new().unwrap(), noise(1, 100_000));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, &data).unwrap();
    let (user, term) = start(device.path(), "").await;
    press(&user, "\x01f/no/file\r", "cannot read /no/file").await;
    press(&user, &format!("\x01f{}\r", file.path().display()), "of 100000 bytes; Ctrl-C").await;
    assert!(take(&device, data.len()).await == data);
    take_through(&user, "[sent 100000 of 100000 bytes").await;

    // The shell reads only its line, so the prompt behind that must reach the screen.
    user.write_all(b"\x01!printf go; read word; printf $word\r").await.unwrap();
    take_through(&device, "go").await;
    device.write_all(b"echoed\nprompt> ").await.unwrap();
    take_through(&device, "echoed").await;
    take_through(&user, "exit status: 0]\r\nprompt> ").await;

    press(&user, "\x01!sleep 60\r", "Ctrl-C stops it]").await;
    press(&user, "\x03", "SIGTERM").await;
    quit(user, term, "\x01q").await;
}

#[tokio::test]
async fn it_shows_and_pulses_the_lines_and_resets_a_board_on_a_remote_port() {
    let cable = Cable::new();
    let served = SerialPort::open(cable.a().path(), 115_200).await.unwrap();
    let board = SerialPort::open(cable.b().path(), 115_200).await.unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("rfc2217://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { stopbit::net::serve(served, listener.accept().await?.0).await });
    let (user, term) = start(url.as_ref(), "").await;
    press(&user, "\x01l", "[DTR on, RTS on, CTS on, DSR on, DCD on, RI off]").await;

    let record = cable.record();
    let signals = || {
        let ours = record.entries().into_iter().filter(|entry| entry.from == cable.a().index());
        Vec::from_iter(ours.map(|entry| entry.signal))
    };
    press(&user, "\x01pr", "[RTS off for 100ms, then RTS on]").await;
    press(&user, "\x01pe", "[resetting the board]").await;
    let expected = [Signal::Rts(false), Signal::Rts(true), Signal::Dtr(false), Signal::Rts(false)];
    eventually("the board is let go", || signals().len() >= 4).await;
    assert_eq!(signals(), expected);
    board.write_all(b"rst:0x1").await.unwrap();
    take_through(&user, "rst:0x1").await;
    quit(user, term, "\x01q").await;
}

#[tokio::test]
async fn a_paste_waits_for_each_prompt_and_a_typed_key_does_not() {
    let device = Pty::new().unwrap();
    let (user, term) = start(device.path(), "--wait-for '=> ' --prompt-timeout 60000").await;
    user.write_all(b"one\rtwo\rthree\r").await.unwrap();
    assert_eq!(take_through(&device, "\r").await, "one\r");
    stays_pending(device.read(&mut [0])).await;
    device.write_all(b"=> ").await.unwrap();
    assert_eq!(take_through(&device, "\r").await, "two\r");
    press(&user, "\x03", "6 bytes were not sent").await;
    user.write_all(b"\r").await.unwrap();
    assert_eq!(take_through(&device, "\r").await, "\x03\r");
    user.write_all(b"y").await.unwrap();
    assert_eq!(take(&device, 1).await, b"y");
    quit(user, term, "\x01q").await;
}

async fn piped(device: &Pty, flags: &[&str], input: &[u8]) -> tokio::process::Child {
    let mut command = stopbit(["term", "--wait", "0"]);
    let mut term = command.arg(device.path()).args(flags).stdin(Stdio::piped()).spawn().unwrap();
    tokio::io::AsyncWriteExt::write_all(&mut term.stdin.take().unwrap(), input).await.unwrap();
    term
}

#[tokio::test]
async fn piped_lines_of_any_ending_wait_for_a_new_prompt() {
    let device = Pty::new().unwrap();
    device.write_all(b"old\n> ").await.unwrap();
    let term = piped(&device, &["--wait-for", r"\n> "], b"a\nb\r\nc\r").await;
    for line in ["a\n", "b\r\n", "c\r"] {
        assert_eq!(take(&device, line.len()).await, line.as_bytes());
        device.write_all(b"not > it\n>").await.unwrap();
        stays_pending(device.read(&mut [0])).await;
        device.write_all(b" ").await.unwrap();
    }
    let shown = format!("old\n> {}", "not > it\n> ".repeat(3));
    assert_eq!(outcome(term).await, (Some(0), shown.into_bytes(), String::new()));
}

#[tokio::test]
async fn lines_after_a_missing_prompt_are_not_sent() {
    let device = Pty::new().unwrap();
    let term = piped(&device, &["--wait-for", "> ", "--prompt-timeout", "50"], b"a\nerase\n").await;
    let (code, _, said) = outcome(term).await;
    assert!(
        code == Some(1) && said.contains("6 bytes were not sent") && said.contains("\"> \""),
        "{said}"
    );
    assert_eq!(one_read(&device).await, b"a\n");
}

#[tokio::test]
async fn delays_slow_the_sending_down() {
    let (device, start) = (Pty::new().unwrap(), std::time::Instant::now());
    let term = piped(&device, &["--char-delay", "50", "--line-delay", "200"], b"abc\nd").await;
    assert_eq!(take(&device, 5).await, b"abc\nd");
    assert!(start.elapsed() >= ms(4 * 50 + 200));
    assert_eq!(outcome(term).await.0, Some(0));
}
