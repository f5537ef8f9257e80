use std::process::{Child, Command};

use nix::libc;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use stopbit::{Pty, SerialPort};

use crate::common::program::example_path;
use crate::common::socket::Socket;
use crate::common::*;

/// Returns the user's end of the terminal, which starts in canonical mode.
async fn start(port: &std::path::Path) -> (SerialPort, Child) {
    let terminal = Pty::new().unwrap();
    set(&terminal, "38400 icanon icrnl onlcr").await;
    let mut command = Command::new(example_path("term"));
    command.arg(port);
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
