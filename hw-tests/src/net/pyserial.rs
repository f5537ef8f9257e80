//! pyserial's client, with no options in its URL, against our server.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;

use stopbit::sim::Cable;
use stopbit::{Event, Pty, SerialPort};
use tokio::net::TcpListener;
use tokio::process::Command;

use crate::common::program::{Running, example};
use crate::common::*;

async fn start(python: &Path, script: &str, url: &str, files: &[PathBuf]) -> Running {
    let mut command = Command::new(python);
    command.arg(format!("{}/peers/{script}", env!("CARGO_MANIFEST_DIR"))).arg(url).args(files);
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    let mut peer = Running::start(&mut command);
    if peer.line().await.as_deref() != Some("ready") {
        panic!("pyserial did not open {url}: {}", peer.logs("Error").await);
    }
    peer
}

pub async fn data(python: PathBuf) {
    // pyserial takes its input a byte at a time.
    const LENGTH: usize = 200_000;
    let (pty, folder) = (Pty::new().unwrap(), tempfile::tempdir().unwrap());
    let bridge = format!("0={}", pty.path().display());
    let mut gateway = Running::start(example("gateway").args(["--rfc2217", &bridge]));
    let listening = gateway.logs("listening").await;
    let url = format!("rfc2217://{}", listening.rsplit_once("address=").unwrap().1);
    let files = ["send", "received"].map(|name| folder.path().join(name));
    for round in 0..2 {
        let (ours, theirs) = (noise(round, LENGTH), noise(round + 2, LENGTH));
        fs::write(&files[0], &theirs).unwrap();
        let mut peer = start(&python, "pyserial_peer.py", &url, &files).await;
        assert_eq!(kernel(&*pty).c_ospeed, 115_200);
        let (written, read) = tokio::join!(pty.write_all(&ours), take(&pty, LENGTH));
        assert!(written.is_ok() && read == theirs);
        assert!(soon(peer.child.wait()).await.unwrap().success());
        assert!(fs::read(&files[1]).unwrap() == ours);
        eventually("the speed is back", || kernel(&*pty).c_ospeed == 9600).await;
    }
}

/// `peers/pyserial_controls.py` is the other half of this.
pub async fn controls(python: PathBuf) {
    let (cable, listener) = (Cable::new(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let url = format!("rfc2217://{}", listener.local_addr().unwrap());
    let port = Arc::new(SerialPort::open(cable.a().path(), 9600).await.unwrap());
    let far = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    set(&far, "74880 7E2 breaks=report").await;
    let served = port.clone();
    let serving =
        tokio::spawn(async move { stopbit::net::serve(served, listener.accept().await?.0).await });

    let mut peer = start(&python, "pyserial_controls.py", &url, &[]).await;
    assert!(port.settings().unwrap().to_string().starts_with("74880 7E2"));
    let lines = far.modem_lines().await.unwrap();
    assert_eq!((lines.dsr, lines.cts), (false, true));
    far.set_rts(false).await.unwrap();
    assert_eq!(soon(far.read_event(&mut [0])).await.unwrap(), Event::Break);
    assert_eq!(take(&far, 4).await, b"done");
    assert!(soon(peer.child.wait()).await.unwrap().success());
    soon(serving).await.unwrap().unwrap();
    assert!(far.modem_lines().await.unwrap().dsr && port.settings().unwrap().baud_rate == 9600);
}
