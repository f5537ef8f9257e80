//! Our client against sredird, gensiot and pyserial's server, which each serve a pty, and QEMU.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use stopbit::{Builder, Pty, SerialPort, When, XonXoff};
use tokio::process::{Child, Command};

use super::trial::allowed;
use crate::common::program::Running;
use crate::common::ser2net::{await_listener, free_ports};
use crate::common::*;

pub fn with_flow_control() -> Builder {
    allowed().settings("115200 rtscts".parse().unwrap()).network_timeout(ms(2000)).clone()
}

/// Asserts that all 256 values pass both ways: at first, after the lines have been read, and after
/// the reader has lagged. The server's flow control must still be on at the end.
pub async fn carries_everything(port: &SerialPort, pty: &Pty, lines: Option<ErrorKind>) {
    let all = Vec::from_iter(0..=255);
    let exchange = async || {
        for (from, to) in [(port, &**pty), (&**pty, port)] {
            from.write_all(&all).await.unwrap();
            assert_eq!(take(to, all.len()).await, all);
        }
    };
    exchange().await;
    for pause in [0, 1100] {
        tokio::time::sleep(ms(pause)).await;
        assert_eq!(soon(port.modem_lines()).await.err().map(|error| error.kind()), lines);
        exchange().await;
    }
    let (data, had_flow_control) = (noise(1, 100_000), pty.settings().unwrap().rts_cts);
    // In pieces, because sredird now and then loses 2 KiB of a longer burst.
    for (index, piece) in data.chunks(500).enumerate() {
        soon(pty.write_all(piece)).await.unwrap();
        queued(port, (index + 1) * piece.len()).await;
    }
    assert!(take(port, data.len()).await == data);
    exchange().await;
    soon(port.drain()).await.unwrap();
    assert_eq!(pty.settings().unwrap().rts_cts, had_flow_control);
}

/// sredird is started as inetd would, on an accepted connection.
async fn start_sredird(listener: TcpListener, pty: &Path, lock: &Path) -> Child {
    listener.set_nonblocking(true).unwrap();
    let listener = tokio::net::TcpListener::from_std(listener).unwrap();
    let socket = OwnedFd::from(listener.accept().await.unwrap().0.into_std().unwrap());
    let mut command = Command::new("sredird");
    command.arg("0").arg(pty).arg(lock).stdin(socket.try_clone().unwrap()).stdout(socket);
    command.kill_on_drop(true).spawn().unwrap()
}

pub async fn sredird() {
    let (pty, folder) = (Pty::new().unwrap(), tempfile::tempdir().unwrap());
    let (listener, lock) = (TcpListener::bind("127.0.0.1:0").unwrap(), folder.path().join("lock"));
    let url = format!("rfc2217://{}?ign_set_control", listener.local_addr().unwrap());
    let (port, _server) = tokio::join!(
        soon(with_flow_control().open(url)),
        start_sredird(listener, pty.path(), &lock)
    );
    let port = port.unwrap();
    port.set_dtr(true).await.unwrap();
    // Under `ign_set_control`, the open does not wait for the answer about flow control.
    eventually("flow control is on", || pty.settings().unwrap().rts_cts).await;
    carries_everything(&port, &pty, None).await;
}

pub async fn gensiot() {
    let (pty, tcp_port) = (Pty::new().unwrap(), free_ports(1)[0]);
    let mut command = Command::new("gensiot");
    command
        .arg("-i")
        .arg(format!("serialdev(nouucplock),{},115200n81,local", pty.path().display()));
    command.arg("-a").arg(format!("telnet(rfc2217),tcp,127.0.0.1,{tcp_port}"));
    let _server = command.stdin(Stdio::null()).kill_on_drop(true).spawn().unwrap();
    await_listener(tcp_port);
    let port = soon(with_flow_control().open(format!("rfc2217://127.0.0.1:{tcp_port}"))).await;
    assert!(pty.settings().unwrap().rts_cts, "{port:?}");
    carries_everything(&port.unwrap(), &pty, Some(ErrorKind::TimedOut)).await;
}

/// QEMU's monitor is served by the same Telnet code as its serial ports, and needs no guest.
pub async fn qemu() {
    let (address, mut command) = (free_ports(1)[0], Command::new("qemu-system-x86_64"));
    command.args(["-machine", "none", "-display", "none", "-nodefaults", "-monitor"]);
    command.arg(format!("telnet:127.0.0.1:{address},server=on,wait=off"));
    let _server = command.stdin(Stdio::null()).kill_on_drop(true).spawn().unwrap();
    await_listener(address);
    let port = soon(allowed().open(format!("telnet://127.0.0.1:{address}"))).await.unwrap();
    assert!(take_through(&port, "(qemu) ").await.starts_with("QEMU"));
    port.send_break_for(ms(1)).await.unwrap();
    port.write_all(b"info status\r").await.unwrap();
    assert!(take_through(&port, "(qemu) ").await.contains("VM status: running"));
    drop(port);

    let opened = allowed().open(format!("rfc2217://127.0.0.1:{address}?timeout=1"));
    let error = soon(opened).await.unwrap_err().to_string();
    assert!(error.contains("use telnet://"), "{error}");
}

pub async fn pyserial(python: PathBuf) {
    let (pty, mut command) = (Pty::new().unwrap(), Command::new(python));
    command.arg(format!("{}/peers/pyserial_server.py", env!("CARGO_MANIFEST_DIR"))).arg(pty.path());
    let mut server =
        Running::start(command.stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true));
    let url = format!("rfc2217://127.0.0.1:{}", server.line().await.unwrap());
    let port = soon(with_flow_control().open(url)).await.unwrap();
    for (settings, flow) in [("xonxoff", (false, XonXoff::Both)), ("rtscts", (true, XonXoff::Off))]
    {
        set(&port, &format!("115200 {settings}")).await;
        let in_force = pty.settings().unwrap();
        assert_eq!((in_force.rts_cts, in_force.xon_xoff), flow);
    }
    let breaks = "115200 rtscts breaks=report".parse().unwrap();
    fails(port.configure(&breaks, When::Now).await, ErrorKind::Unsupported);
    carries_everything(&port, &pty, None).await;
    assert!(port.modem_lines().await.unwrap().dsr);
}
