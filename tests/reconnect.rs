//! The reconnecting port, on ptys that come and go behind a link.

mod common;

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use common::socket::Socket;
use common::*;
use stopbit::SerialPort;
use stopbit::reconnect::{ReconnectingPort, Reconnector};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

fn reconnector(socket: &Socket) -> Reconnector {
    Reconnector::new(&*socket.path, SerialPort::builder().baud_rate(4800)).backoff(ms(1), ms(10))
}

async fn waits_because(port: &ReconnectingPort, kind: ErrorKind) {
    eventually("it says why it waits", || {
        port.last_error().is_some_and(|error| error.kind() == kind)
    })
    .await;
}

#[expect(dead_code)]
fn it_can_be_shared_and_spawned(port: ReconnectingPort, mut watcher: stopbit::discovery::Watcher) {
    use stopbit::{codec, discovery};
    fn shareable<T: std::fmt::Debug + Send + Sync>() {}
    fn send(_: impl Future + Send) {}
    shareable::<(
        ReconnectingPort,
        Reconnector,
        discovery::Watcher,
        discovery::Change,
        discovery::Selector,
    )>();
    shareable::<(codec::LineCodec, codec::SlipCodec, codec::CobsCodec, codec::BadFrame)>();
    send(port.connected());
    send(port.close());
    send(watcher.recv());
    send(discovery::list());
    send(discovery::Selector::Path("".into()).find());
}

#[tokio::test]
async fn each_return_has_the_settings_the_initialisation_and_one_gap_each_way() {
    let socket = Socket::new();
    let mut port = reconnector(&socket)
        .on_open(|port| async move { port.write_all(b"init").await.map(|()| port) })
        .start()
        .unwrap();
    waits_because(&port, ErrorKind::NotFound).await;
    stays_pending(port.write_u8(b'-')).await;
    for round in 0..5 {
        let mut pty = socket.plug();
        pty.write_all(&[round]).await.unwrap();
        // The gap is reported even though the port is back by the time that we ask.
        soon(port.connected()).await.unwrap();
        if round > 0 {
            fails(port.read_u8().await, ErrorKind::BrokenPipe);
            fails(port.write_u8(b'-').await, ErrorKind::BrokenPipe);
        }
        assert_eq!(soon(port.read_u8()).await.unwrap(), round);
        port.write_u8(b'+').await.unwrap();
        port.flush().await.unwrap();
        assert_eq!(take(&pty, 5).await, b"init+");
        assert_eq!(kernel(&*pty).c_ospeed, 4800);
        assert!(port.last_error().is_none());
        socket.unplug(pty);
    }
}

#[tokio::test]
async fn waiting_readers_and_writers_learn_of_the_gap() {
    let socket = Socket::new();
    let (pty, port) = (socket.plug(), reconnector(&socket).start().unwrap());
    let (mut reader, mut writer) = tokio::io::split(port);
    let read = tokio::spawn(async move { reader.read_u8().await });
    let write = tokio::spawn(async move { writer.write_all(&vec![0; 1 << 20]).await });
    take(&pty, 1).await;
    socket.unplug(pty);
    fails(soon(read).await.unwrap(), ErrorKind::BrokenPipe);
    fails(soon(write).await.unwrap(), ErrorKind::BrokenPipe);
}

#[tokio::test]
async fn the_dead_port_is_released_without_being_asked_and_close_reports_the_gap() {
    let socket = Socket::new();
    let (pty, mut port) = (socket.plug(), reconnector(&socket).start().unwrap());
    let open = Arc::downgrade(&soon(port.connected()).await.unwrap());
    port.write_u8(0).await.unwrap();
    socket.unplug(pty);
    eventually("it is released", || open.strong_count() == 0).await;
    fails(port.close().await, ErrorKind::BrokenPipe);
}

#[tokio::test]
async fn dropping_or_closing_frees_the_port_at_once() {
    let socket = Socket::new();
    let _pty = socket.plug();
    for close in [false, true] {
        let port = reconnector(&socket).start().unwrap();
        soon(port.connected()).await.unwrap();
        if close {
            port.close().await.unwrap()
        } else {
            drop(port)
        }
        stopbit::Tty::open(&socket.path, 9600).unwrap();
    }
}

#[tokio::test]
async fn cancelled_reads_do_not_restart_a_slow_initialisation_and_a_failed_one_is_retried() {
    let (socket, runs) = (Socket::new(), Arc::new(AtomicU32::new(0)));
    let counter = runs.clone();
    let init = move |port| {
        let run = counter.fetch_add(1, Ordering::Relaxed);
        async move {
            tokio::time::sleep(ms(50)).await;
            if run == 0 { Err(io::Error::from(ErrorKind::TimedOut)) } else { Ok(port) }
        }
    };
    let (mut pty, mut port) = (socket.plug(), reconnector(&socket).on_open(init).start().unwrap());
    pty.write_all(b"x").await.unwrap();
    soon(async { while tokio::time::timeout(ms(1), port.read_u8()).await.is_err() {} }).await;
    assert_eq!(runs.load(Ordering::Relaxed), 2);
}

#[test]
fn late_permissions_and_a_busy_port_are_waited_out() {
    without_root(async || {
        let socket = Socket::new();
        let pty = socket.plug();
        let rival = SerialPort::open(pty.path(), 9600).await.unwrap();
        fs::set_permissions(pty.path(), Permissions::from_mode(0o000)).unwrap();
        let port = reconnector(&socket).start().unwrap();
        waits_because(&port, ErrorKind::PermissionDenied).await;
        fs::set_permissions(pty.path(), Permissions::from_mode(0o600)).unwrap();
        waits_because(&port, ErrorKind::ResourceBusy).await;
        drop(rival);
        soon(port.connected()).await.unwrap();
    });
}

#[tokio::test]
async fn what_cannot_be_cured_is_final() {
    let socket = Socket::new();
    let _pty = socket.plug();
    let mut port =
        Reconnector::new(&*socket.path, SerialPort::builder().dtr(true)).start().unwrap();
    for _ in 0..2 {
        let error = fails(soon(port.read_u8()).await, ErrorKind::Unsupported);
        assert_eq!(stopbit::Error::of(&error).unwrap().operation(), "open");
        fails(port.write_u8(0).await, ErrorKind::Unsupported);
        fails(port.connected().await, ErrorKind::Unsupported);
    }
    let mut port =
        reconnector(&socket).on_open(|_| async { panic!("on purpose") }).start().unwrap();
    fails(soon(port.read_u8()).await, ErrorKind::Other);
}
