//! The reconnector and its port, on ptys that come and go behind a link.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;

use crate::common::socket::Socket;
use crate::common::*;
use futures_util::FutureExt;
use stopbit::discovery::{Selector, UsbSelector};
use stopbit::reconnect::{ReconnectingPort, Reconnector};
use stopbit::{Pty, SerialPort};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_modbus::prelude::{Reader, Slave, rtu};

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
fn it_can_be_shared_and_spawned(
    mut reconnector: Reconnector,
    port: ReconnectingPort,
    mut watcher: stopbit::discovery::Watcher,
) {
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
    send(reconnector.connect());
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
async fn a_lasting_refusal_is_final() {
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

#[expect(dead_code)]
fn every_kind_of_name_is_taken(any: impl Into<Selector>, path: PathBuf, text: String) {
    let options = SerialPort::builder();
    let _ = [
        Reconnector::new(any, &options),
        Reconnector::new(UsbSelector::new(1, 2), &options),
        Reconnector::new(Selector::from(&*path), &options),
        Reconnector::new(&*path, &options),
        Reconnector::new(&path, &options),
        Reconnector::new(path, &options),
        Reconnector::new(&*text, &options),
        Reconnector::new(&text, &options),
        Reconnector::new(text, &options),
    ];
}

#[tokio::test]
async fn a_string_is_parsed_and_a_typo_fails_at_once() {
    let (pty, options) = (Pty::new().unwrap(), SerialPort::builder());
    let mut by_path = Reconnector::new(pty.path().to_str().unwrap(), &options);
    assert_eq!(soon(by_path.connect()).await.unwrap().path(), pty.path());

    let mut by_ids = Reconnector::new("usb:ffff:fffe", &options);
    let why = refused(&mut by_ids, ErrorKind::NotFound).await;
    assert!(why.contains("nothing matches usb:ffff:fffe"), "{why}");

    let mut typo = Reconnector::new("usb:0403", &options);
    let Poll::Ready(result) = poll_once(pin!(typo.connect())).await else { panic!("it waits") };
    assert!(stopbit::Error::of(&fails(result, ErrorKind::InvalidInput)).is_some());
    fails(typo.start(), ErrorKind::InvalidInput);
}

/// Lets `connect` run, in short stretches, until it has met `kind`. Returns the message.
async fn refused(reconnector: &mut Reconnector, kind: ErrorKind) -> String {
    soon(async {
        loop {
            timeout(ms(5), reconnector.connect()).await.expect_err("it should wait");
            if let Some(error) = reconnector.last_error().filter(|error| error.kind() == kind) {
                return error.to_string();
            }
        }
    })
    .await
}

/// Docker makes a folder where a device that it is to pass through is missing.
#[tokio::test]
async fn a_folder_in_the_devices_place_is_waited_out() {
    let socket = Socket::new();
    let mut reconnector = reconnector(&socket);
    for _ in 0..2 {
        fs::create_dir(&socket.path).unwrap();
        refused(&mut reconnector, ErrorKind::InvalidInput).await;
        fs::remove_dir(&socket.path).unwrap();
        let pty = socket.plug();
        soon(reconnector.connect()).await.unwrap();
        assert!(reconnector.last_error().is_none());
        socket.unplug(pty);
    }
}

#[tokio::test]
async fn cancelling_connect_restarts_neither_a_pause_nor_an_initialisation() {
    let (socket, runs) = (Socket::new(), Arc::new(AtomicU32::new(0)));
    let (_pty, counter) = (socket.plug(), runs.clone());
    let mut reconnector = reconnector(&socket).backoff(ms(50), ms(50)).on_open(move |port| {
        counter.fetch_add(1, Ordering::Relaxed);
        tokio::time::sleep(ms(50)).map(|()| Ok(port))
    });
    for _ in 0..2 {
        soon(async { while timeout(ms(1), reconnector.connect()).await.is_err() {} }).await;
    }
    assert_eq!(runs.load(Ordering::Relaxed), 2);
}

/// Answers one request for a register with that register's number.
async fn answer(device: &SerialPort) {
    let request = take(device, 8).await;
    let mut reply = vec![1, 3, 2, request[2], request[3]];
    reply.extend(crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(&reply).to_le_bytes());
    device.write_all(&reply).await.unwrap();
}

#[tokio::test]
async fn tokio_modbus_stays_in_step_across_replugs() {
    let socket = Socket::new();
    let mut reconnector = reconnector(&socket);
    for round in 0..6 {
        let device = socket.plug();
        let mut client = rtu::attach_slave(soon(reconnector.connect()).await.unwrap(), Slave(1));
        for register in round * 10..round * 10 + 3 {
            let read = soon(client.read_holding_registers(register, 1));
            assert_eq!(tokio::join!(read, answer(&device)).0.unwrap().unwrap(), [register]);
        }
        // The device goes before a request is written, or after.
        let unplug = async {
            if round % 2 == 1 {
                take(&device, 8).await;
            }
            socket.unplug(device);
        };
        let ((), lost) = tokio::join!(biased; unplug, soon(client.read_holding_registers(999, 1)));
        let Err(tokio_modbus::Error::Transport(error)) = lost else { panic!("{lost:?}") };
        assert_eq!(error.kind(), ErrorKind::BrokenPipe);
    }
}
