//! The blocking port, on each back end that a test can make. The far end is an async port.

mod common;

use std::any::Any;
use std::io::{ErrorKind, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use stopbit::blocking::SerialPort;
use stopbit::sim::Cable;
use stopbit::{Action, Error, Queue};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::common::*;

struct Device {
    path: PathBuf,
    far: Arc<stopbit::SerialPort>,
    /// Dropping this, with the far end and the runtime, pulls the plug.
    _plug: Box<dyn Any + Send + Sync>,
    runtime: Runtime,
}

impl Device {
    fn open(&self) -> SerialPort {
        let mut options = stopbit::SerialPort::builder();
        let port =
            options.baud_rate(115_200).allow_network(true).open_blocking(&self.path).unwrap();
        port.set_read_timeout(Some(DEADLINE)).unwrap();
        port.set_write_timeout(Some(DEADLINE)).unwrap();
        port
    }

    fn send(&self, bytes: &[u8]) {
        self.runtime.block_on(self.far.write_all(bytes)).unwrap();
    }

    fn receive(&self, count: usize) -> Vec<u8> {
        self.runtime.block_on(take(&self.far, count))
    }
}

type Made = (PathBuf, stopbit::SerialPort, Box<dyn Any + Send + Sync>);

async fn cable() -> Made {
    let cable = Cable::new();
    let far = stopbit::SerialPort::open(cable.b().path(), 115_200).await.unwrap();
    (cable.a().path().to_owned(), far, Box::new(cable))
}

async fn network() -> Made {
    let (path, far, cable) = cable().await;
    let port = Arc::new(stopbit::SerialPort::open(path, 115_200).await.unwrap());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("rfc2217://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let _ = stopbit::net::serve(port.clone(), stream).await;
        }
    });
    (url.into(), far, cable)
}

#[cfg(unix)]
async fn pty() -> Made {
    let (terminal, far) = stopbit::SerialPort::pair().unwrap();
    (terminal.path().to_owned(), far, Box::new(terminal.into_tty()))
}

/// The far end is a socket, and a port reaches that through a relay.
#[cfg(windows)]
async fn com() -> Made {
    let com = wine::Com::new();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, mut cable) = (format!("tcp://{}", listener.local_addr().unwrap()), com.async_far());
    tokio::spawn(async move {
        tokio::io::copy_bidirectional(&mut listener.accept().await?.0, &mut cable).await
    });
    let far = stopbit::SerialPort::builder().allow_network(true).open(url).await.unwrap();
    (com.name.clone().into(), far, Box::new(com))
}

fn device(make: impl Future<Output = Made>) -> Device {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(1).enable_all().build().unwrap();
    let (path, far, _plug) = runtime.block_on(make);
    Device { path, far: Arc::new(far), _plug, runtime }
}

macro_rules! on_every_back_end {
    ($($case:ident),* $(,)?) => {$(
        mod $case {
            #[test]
            fn cable() {
                super::$case(super::device(super::cable()));
            }

            #[test]
            fn network() {
                super::$case(super::device(super::network()));
            }

            #[cfg(unix)]
            #[test]
            fn pty() {
                super::$case(super::device(super::pty()));
            }

            #[cfg(windows)]
            #[test]
            #[ignore = "it needs `hw-tests/run wine`"]
            fn com() {
                super::$case(super::device(super::com()));
            }
        }
    )*};
}

on_every_back_end![
    clones_read_and_write_at_once,
    a_read_times_out_and_loses_nothing,
    a_held_line_times_out_a_write,
    a_short_write_timeout_does_not_fail_a_line_that_moves,
    controls_do_not_disturb_a_blocked_reader,
    a_hang_up_ends_a_blocked_read,
    output_outlives_the_port,
    it_works_inside_a_runtime,
];

fn take_from(mut port: &SerialPort, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    port.read_exact(&mut bytes).unwrap();
    bytes
}

fn clones_read_and_write_at_once(device: Device) {
    let (mut port, data) = (device.open(), noise(1, 3000));
    let reader = port.try_clone().unwrap();
    thread::scope(|scope| {
        let heard = scope.spawn(|| take_from(&reader, data.len()));
        scope.spawn(|| device.send(&device.receive(data.len())));
        port.write_all(&data).unwrap();
        port.flush().unwrap();
        assert_eq!(heard.join().unwrap(), data);
    });
    port.close().unwrap();
    device.send(b"still open");
    assert_eq!(take_from(&reader, 10), b"still open");
    reader.close().unwrap();
}

fn a_read_times_out_and_loses_nothing(device: Device) {
    let mut port = device.open();
    let patient = port.try_clone().unwrap();
    for timeout in [Duration::ZERO, ms(30)] {
        port.set_read_timeout(Some(timeout)).unwrap();
        let started = Instant::now();
        let error = fails(port.read(&mut [0]), ErrorKind::TimedOut);
        assert!(started.elapsed() >= timeout);
        assert_eq!(Error::of(&error).unwrap().path(), Some(&*device.path));
        fails(port.read_until_idle(&mut Vec::new(), ms(1), 9), ErrorKind::TimedOut);
    }
    assert_eq!(patient.read_timeout(), Some(DEADLINE));
    device.send(b"late");
    assert_eq!(take_from(&patient, 4), b"late");
}

fn a_held_line_times_out_a_write(device: Device) {
    let mut port = device.open();
    port.flow(Action::SuspendOutput).unwrap();
    port.set_write_timeout(Some(ms(30))).unwrap();
    assert_eq!(port.write_timeout(), Some(ms(30)));
    let refusal = (0..100_000).find_map(|_| port.write(&[0; 4096]).err());
    assert_eq!(refusal.unwrap().kind(), ErrorKind::TimedOut);
    port.discard(Queue::Output).unwrap();
}

fn a_short_write_timeout_does_not_fail_a_line_that_moves(device: Device) {
    let mut port = device.open();
    port.set_write_timeout(Some(Duration::ZERO)).unwrap();
    for _ in 0..5 {
        port.write_all(b"?").unwrap();
        port.set_baud_rate(115_200).unwrap();
    }
    assert_eq!(device.receive(5), b"?????");
}

fn controls_do_not_disturb_a_blocked_reader(device: Device) {
    let port = device.open();
    thread::scope(|scope| {
        let heard = scope.spawn(|| take_from(&port, 20));
        for byte in 0..20 {
            port.set_baud_rate(57_600).unwrap();
            assert_eq!(port.settings().unwrap().baud_rate, 57_600);
            port.set_baud_rate(115_200).unwrap();
            device.send(&[byte]);
            device.runtime.block_on(device.far.drain()).unwrap();
        }
        assert_eq!(heard.join().unwrap(), Vec::from_iter(0..20));
    });
    fails(port.set_baud_rate(0), ErrorKind::InvalidInput);
}

fn a_hang_up_ends_a_blocked_read(device: Device) {
    let mut port = device.open();
    device.send(b".");
    take_from(&port, 1);
    thread::scope(|scope| {
        scope.spawn(|| drop(device));
        fails(port.read(&mut [0]), ErrorKind::BrokenPipe);
    });
    fails(port.write(b"x"), ErrorKind::BrokenPipe);
    port.set_eof_on_hang_up(true);
    assert_eq!(port.read(&mut [0]).unwrap(), 0);
}

fn output_outlives_the_port(device: Device) {
    // A Mac's pty holds only 1024 bytes that the far end has not read.
    let data = noise(2, if cfg!(target_os = "macos") { 500 } else { 2000 });
    device.open().write_all(&data).unwrap();
    assert_eq!(device.receive(data.len()), data);
    device.open().close().unwrap();
}

fn it_works_inside_a_runtime(device: Device) {
    let talk = || {
        let mut port = device.open();
        port.write_all(b"?").unwrap();
        port.flush().unwrap();
        port.set_read_timeout(Some(ms(5))).unwrap();
        fails(port.read(&mut [0]), ErrorKind::TimedOut);
        stopbit::blocking::list().unwrap();
        port.close().unwrap();
    };
    runtime().block_on(async { talk() });
    device.runtime.block_on(async { talk() });
    // One with neither I/O nor time.
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async { talk() });
    assert_eq!(device.receive(3), b"???");
}

#[test]
fn the_list_is_the_async_one() {
    let listed = runtime().block_on(stopbit::discovery::list()).unwrap();
    assert_eq!(stopbit::blocking::list().unwrap(), listed);
}

/// tokio's own thread-locals may be gone by then, and a panic there would end the process.
#[test]
fn a_call_as_a_thread_ends_does_not_panic() {
    struct Farewell(SerialPort, std::sync::mpsc::Sender<std::io::Result<()>>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.1.send(self.0.write_all(b"bye").and_then(|()| self.0.flush())).unwrap();
        }
    }
    thread_local!(static LAST: std::cell::Cell<Option<Farewell>> = const { std::cell::Cell::new(None) });

    #[cfg(unix)]
    let device = device(pty());
    #[cfg(not(unix))]
    let device = device(network());
    let (tell, told) = std::sync::mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(|| {
            LAST.take();
            LAST.set(Some(Farewell(device.open(), tell)));
        });
    });
    match told.recv().unwrap() {
        Ok(()) => assert_eq!(device.receive(3), b"bye"),
        Err(error) => assert!(error.to_string().contains("the thread is ending"), "{error}"),
    }
}
