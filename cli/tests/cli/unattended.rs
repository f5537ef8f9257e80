//! `log`, `exec` and `list`.

use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;
use stopbit::{Pty, discovery};

use crate::common::program::{Running, output_of};
use crate::common::socket::Socket;
use crate::common::*;
use crate::support::*;

#[tokio::test]
async fn log_writes_exact_bytes_through_unplugs() {
    let socket = Socket::new();
    let file = socket.path.with_file_name("log");
    let mut expected = b"earlier".to_vec();
    fs::write(&file, &expected).unwrap();
    let mut log =
        Running::start(stopbit(["log"]).arg(&socket.path).args(["4800", "8N2", "-o"]).arg(&file));
    log.logs("waiting").await;
    for round in 0..2 {
        let (device, data) = (socket.plug(), noise(round, 100_000));
        log.logs("at 4800 8N2").await;
        soon(device.write_all(&data)).await.unwrap();
        expected.extend(data);
        eventually("all is written", || fs::read(&file).unwrap() == expected).await;
        socket.unplug(device);
        log.logs("disconnected").await;
    }
    assert_eq!(terminate(&mut log.child).await, Some(0));
}

#[tokio::test]
async fn log_shows_hex_rows_and_timestamps_and_keeps_what_has_arrived_at_a_signal() {
    let device = Pty::new().unwrap();
    let logged = async |flag: &str, bytes: &[u8]| {
        let mut log = Running::start(stopbit(["log", flag]).arg(device.path()));
        log.logs("connected").await;
        send_signal(&log.child, Signal::SIGSTOP);
        device.write_all(bytes).await.unwrap();
        send_signal(&log.child, Signal::SIGINT);
        send_signal(&log.child, Signal::SIGCONT);
        let lines = [log.line().await.unwrap(), log.line().await.unwrap()];
        assert!(soon(log.child.wait()).await.unwrap().success());
        lines
    };
    let rows = [
        "00000000  30 31 32 33 34 35 36 37  38 39 61 62 63 64 65 66  |0123456789abcdef|",
        "00000010  1b ff 21                                          |..!|",
    ];
    assert_eq!(logged("--hex", b"0123456789abcdef\x1b\xff!").await, rows);
    let lines = logged("--timestamps", b"one\ntwo").await;
    let shapes = lines.map(|line| line.replace(|char: char| char.is_ascii_digit(), "0"));
    assert_eq!(shapes, ["[0000-00-00 00:00:00.000] one", "[0000-00-00 00:00:00.000] two"]);
}

#[tokio::test]
async fn log_lets_nothing_act_on_a_terminal() {
    let device = Pty::new().unwrap();
    let mut command = Command::new(STOPBIT);
    command.arg("log").arg(device.path());
    let (user, mut log) = Pty::new().unwrap().spawn(command).unwrap();
    take_through(&user, "8N1\n").await;
    device.write_all(b"\x1b]0;title\x07\x1b[2J\x9b.").await.unwrap();
    assert_eq!(take_through(&user, ".").await, r"\u{1b}]0;title\u{7}\u{1b}[2J\x9b.");
    drop(device);
    take_through(&user, "not reconnecting").await;
    assert_eq!(log.wait().unwrap().code(), Some(1));
}

#[tokio::test]
async fn log_fails_on_a_full_disk_and_ends_quietly_when_its_reader_leaves() {
    for (flags, code) in [(&["-o", "/dev/full"][..], 1), (&[], 0)] {
        let device = Pty::new().unwrap();
        // A pipe would stay open for as long as another test's new child held a copy of its end.
        let (reader, output) = std::os::unix::net::UnixStream::pair().unwrap();
        reader.shutdown(std::net::Shutdown::Read).unwrap();
        let mut log = stopbit(["log"]);
        log.arg(device.path()).args(flags).stdout(std::os::fd::OwnedFd::from(output));
        let log = log.spawn().unwrap();
        device.write_all(b"just this").await.unwrap();
        let (ended, _, said) = outcome(log).await;
        assert_eq!((ended, said.contains("No space left")), (Some(code), code == 1), "{said}");
    }
}

fn exec(device: &Pty, script: &str) -> tokio::process::Child {
    stopbit(["exec"]).arg(device.path()).args(["19200", "--", "sh", "-c", script]).spawn().unwrap()
}

#[tokio::test]
async fn exec_carries_bytes_both_ways_and_returns_the_programs_status() {
    let (device, data) = (Pty::new().unwrap(), noise(1, 200_000));
    let child = exec(&device, "printf go; head -c 200000; echo done >&2; exit 7");
    take_through(&device, "go").await;
    let (sent, echoed) = tokio::join!(device.write_all(&data), take(&device, data.len()));
    assert!(sent.is_ok() && echoed == data && kernel(&*device).c_ospeed == 19_200);
    assert_eq!(outcome(child).await, (Some(7), Vec::new(), "done\n".to_owned()));

    let missing = stopbit(["exec"]).arg(device.path()).args(["--", "/no-such-program"]).spawn();
    let (code, _, said) = outcome(missing.unwrap()).await;
    assert!(code == Some(127) && said.contains("no-such-program"), "{said}");
}

#[tokio::test]
async fn exec_passes_on_a_signal_and_a_hang_up() {
    let device = Pty::new().unwrap();
    let child =
        exec(&device, "trap 'printf bye; exit' TERM; printf go; while :; do sleep 0.05; done");
    take_through(&device, "go").await;
    send_signal(&child, Signal::SIGTERM);
    take_through(&device, "bye").await;
    assert_eq!(outcome(child).await.0, Some(143));

    let child = exec(&device, "printf go; cat; echo end of input >&2");
    take_through(&device, "go").await;
    drop(device);
    let (code, _, said) = outcome(child).await;
    assert!(code == Some(1) && said.starts_with("end of input\nstopbit: /dev/pts/"), "{said}");
}

/// Unit tests lay out made-up adapters, since this machine may have none.
#[tokio::test]
async fn list_gives_the_ports_that_the_library_finds() {
    let listed: serde_json::Value =
        serde_json::from_str(&output_of(&mut stopbit(["list", "--json"])).await).unwrap();
    let paths = Vec::from_iter(listed.as_array().unwrap().iter().map(|port| port["path"].as_str()));
    let ports = discovery::list().await.unwrap();
    assert_eq!(paths, Vec::from_iter(ports.iter().map(|port| port.path.to_str())));
}
