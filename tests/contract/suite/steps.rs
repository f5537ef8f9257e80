//! The steps that many cases take.

use std::fmt::Debug;
use std::io::{self, ErrorKind};
use std::path::Path;

use stopbit::{Builder, Error, SerialPort, When};
use tokio::time::{sleep, timeout};

use super::{Device, End, Need, Rig};
use crate::common::*;

/// How many bytes a stalled port is given.
pub const HELD: usize = 1000;

impl dyn Rig + '_ {
    pub fn has(&self, need: Need) -> bool {
        self.lacks(need).is_none()
    }

    /// A device, and a port on it at 115200 8N1.
    pub async fn open(&self) -> (Box<dyn Device>, SerialPort) {
        let device = self.device().await;
        let port = device.open_first(&device.at("115200")).await;
        (device, port)
    }

    /// A device, and a port on it that has [`HELD`] bytes and cannot send them.
    pub async fn open_stalled(&self) -> (Box<dyn Device>, SerialPort) {
        let device = self.device().await;
        let port = device.open_first(&device.at(device.stall_settings())).await;
        device.hold_output(&port).await;
        (device, port)
    }
}

impl dyn Device + '_ {
    pub fn at(&self, settings: &str) -> Builder {
        self.options().settings(settings.parse().unwrap()).clone()
    }

    pub async fn try_open(&self, options: &Builder) -> io::Result<SerialPort> {
        soon(options.open(self.path())).await
    }

    pub async fn open(&self, options: &Builder) -> SerialPort {
        self.try_open(options).await.unwrap()
    }

    /// The first open of a case that moves bytes.
    pub async fn open_first(&self, options: &Builder) -> SerialPort {
        let port = self.open(options).await;
        self.settle(&port).await;
        port
    }

    /// Opens and closes a port, which leaves `settings` behind where they are remembered.
    pub async fn leave_at(&self, settings: &str) {
        soon(self.open(&self.at(settings)).await.close()).await.unwrap();
    }

    /// The far end, which with a loopback plug is the port itself.
    pub fn across<'a>(&'a self, port: &'a SerialPort) -> &'a dyn End {
        self.far().unwrap_or(port)
    }

    /// Asserts that `bytes` cross unchanged, first out of the port and then into it.
    pub async fn carries(&self, port: &SerialPort, bytes: &[u8]) {
        let far = self.across(port);
        let (sent, ()) = tokio::join!(soon(port.write_all(bytes)), far.expect(bytes));
        sent.unwrap();
        assert_eq!(tokio::join!(soon(far.send(bytes)), take(port, bytes.len())).1, bytes);
    }

    pub async fn hold_output(&self, port: &SerialPort) {
        soon(self.stall(port)).await;
        soon(port.write_all(&noise(1, HELD))).await.unwrap();
        self.assert_all_held(port.output_queued().unwrap());
    }

    #[track_caller]
    pub fn assert_all_held(&self, count: usize) {
        let least = HELD.saturating_sub(self.fifo());
        assert!((least..=HELD).contains(&count), "{count} of {HELD} bytes are said to be held");
    }

    pub async fn resume_and_expect_every_byte(&self) {
        soon(self.resume()).await;
        self.far().unwrap().expect(&noise(1, HELD)).await;
    }

    /// Asserts that, of the held bytes, no more than the FIFO's arrive before what `port` sends now.
    pub async fn expect_held_bytes_gone(&self, port: &SerialPort) {
        soon(port.write_all(b"the end")).await.unwrap();
        let before = self.far().unwrap().take_until(b"the end").await;
        assert!(before.len() <= self.fifo(), "{} bytes came all the same", before.len());
    }

    #[track_caller]
    pub fn assert_let_go(&self) {
        assert_eq!(self.handles().unwrap_or(0), 0, "the device is still held");
    }

    pub async fn until_let_go(&self) {
        eventually("the device is let go of", || self.handles().unwrap_or(0) == 0).await;
    }
}

impl dyn End + '_ {
    pub async fn take(&self, count: usize) -> Vec<u8> {
        let (mut bytes, mut filled) = (vec![0; count], 0);
        while filled < count {
            let read = before_deadline(self.receive(&mut bytes[filled..])).await;
            filled += read.unwrap_or_else(|| panic!("only {filled} of {count} bytes arrived"));
        }
        bytes
    }

    pub async fn expect(&self, bytes: &[u8]) {
        let got = self.take(bytes.len()).await;
        let wrong = got.iter().zip(bytes).position(|(got, sent)| got != sent);
        assert_eq!(wrong.map(|at| (at, got[at], bytes[at])), None, "(place, got, sent)");
    }

    /// What arrives before `end`.
    pub async fn take_until(&self, end: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        while !bytes.ends_with(end) {
            bytes.extend(self.take(1).await);
        }
        bytes[..bytes.len() - end.len()].to_vec()
    }

    pub async fn hears_nothing(&self) {
        stays_pending(self.receive(&mut [0])).await;
    }
}

/// Asserts the error's kind, and that it names the path and the operation.
#[track_caller]
pub fn fails_at<T: Debug>(path: &Path, result: io::Result<T>, kind: ErrorKind) -> io::Error {
    let error = fails(result, kind);
    let ours = Error::of(&error).unwrap_or_else(|| panic!("a bare error: {error}"));
    assert_eq!((ours.kind(), ours.path()), (kind, Some(path)), "{error}");
    assert!(!ours.operation().is_empty(), "{error}");
    let start = format!("{}: cannot {}", path.display(), ours.operation());
    assert!(error.to_string().starts_with(&start), "{error}");
    error
}

/// Asserts that `call` can be timed out, and that another task runs while it waits.
pub async fn times_out<T: Debug>(call: impl Future<Output = T>) {
    let other = tokio::spawn(async {
        for _ in 0..10 {
            sleep(ms(10)).await;
        }
    });
    tokio::select! {
        biased;
        result = call => panic!("it should have waited, but gave {result:?}"),
        ticked = other => ticked.unwrap(),
    }
}

/// Like `eventually`, for what it takes a wait to ask.
pub async fn until(what: &str, holds: impl AsyncFn() -> bool) {
    let wait = async {
        while !holds().await {
            sleep(ms(2)).await;
        }
    };
    assert!(timeout(DEADLINE, wait).await.is_ok(), "it never came true that {what}");
}

/// Sets `speed`, and as many of the `words` of a mode as the device takes.
pub async fn set_what_is_taken(port: &SerialPort, speed: &str, words: &str) {
    let mut mode = speed.to_owned();
    set(port, &mode).await;
    for word in words.split(' ') {
        let more = format!("{mode} {word}");
        match soon(port.configure(&more.parse().unwrap(), When::Now)).await {
            Ok(()) => mode = more,
            refused => drop(fails(refused, ErrorKind::Unsupported)),
        }
    }
}

/// Writes until the far end, which is not reading, takes no more. Returns how many went in.
pub async fn clog(port: &SerialPort) -> usize {
    let mut total = 0;
    while let Ok(count) = timeout(ms(500), port.write(&[b'c'; 4096])).await {
        total += count.unwrap();
    }
    total
}
