//! Whole ports on the stand-in for Windows.

mod closing;
mod driver;
mod lines;
mod settings;
mod stand_in;
mod transfer;
mod unplug;

use std::io::{self, ErrorKind};
use std::ops::Deref;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Poll;

use self::stand_in::{HUNG, StandIn};
use super::com::Com;
use super::dcb::{Dcb, Outputs};
use super::ports::Ports;
use super::win32::{ErrorCode, Op, Request};
use crate::backend::{Opened, Options};
use crate::{SerialPort, Settings};

/// A system of its own, with one port, which its last user left at 1200 baud with both lines low.
struct Bench {
    stand_in: StandIn,
    ports: Arc<Ports>,
    /// Workers go by name, and are shared by all tests.
    name: String,
}

impl Deref for Bench {
    type Target = StandIn;

    fn deref(&self) -> &StandIn {
        &self.stand_in
    }
}

impl Bench {
    fn new() -> Self {
        static NUMBER: AtomicUsize = AtomicUsize::new(1000);
        let outputs = Outputs { dtr: false, rts: false, toggle: false };
        let stand_in = StandIn::new(Dcb::new(&Settings::new(1200), outputs));
        let ports = Ports::new(Arc::new(stand_in.clone())).unwrap();
        Self { stand_in, ports, name: format!("COM{}", NUMBER.fetch_add(1, Ordering::Relaxed)) }
    }

    /// A new bench, and its port at 1 Mbaud with a read in flight.
    async fn with_port() -> (Self, SerialPort) {
        let bench = Self::new();
        let port = bench.open("1000000").await.unwrap();
        bench.until(|driver| driver.has(Op::Read));
        (bench, port)
    }

    async fn open(&self, settings: &str) -> io::Result<SerialPort> {
        self.open_with(|options| options.settings = settings.parse().unwrap()).await
    }

    async fn open_with(&self, choose: impl FnOnce(&mut Options)) -> io::Result<SerialPort> {
        let mut options = Options::default();
        choose(&mut options);
        let opened = soon(Com::open(self.ports.clone(), self.name.as_ref(), options)).await;
        Opened::announce(self.name.as_ref(), opened).map(SerialPort::new)
    }

    /// Stalls the line, and returns once the driver has a write of `bytes`.
    async fn stall(&self, port: &SerialPort, bytes: &[u8]) {
        self.with(|driver| driver.script.stalled = true);
        soon(port.write_all(bytes)).await.unwrap();
        self.until(|driver| driver.has(Op::Write));
    }
}

/// The output of a future that must not hang.
async fn soon<T>(future: impl Future<Output = T>) -> T {
    // The time limit comes first, so that its own wake-up cannot hide a lost one.
    tokio::select! {
        biased;
        () = tokio::time::sleep(HUNG) => panic!("it hung"),
        output = future => output,
    }
}

/// Polls a future once, and checks that it has to wait.
async fn waits(mut future: Pin<&mut impl Future>) {
    assert!(std::future::poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx).is_pending())).await);
}

async fn take(port: &SerialPort, count: usize) -> Vec<u8> {
    let (mut bytes, mut filled) = (vec![0; count], 0);
    while filled < count {
        filled += soon(port.read(&mut bytes[filled..])).await.unwrap();
    }
    bytes
}

fn pattern(length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..length).map(|_| random.u8(..)).collect()
}

/// Checks the kind of a failure, and that its message has `words` in it.
#[track_caller]
fn fails<T>(result: io::Result<T>, kind: ErrorKind, words: &str) {
    let error = result.map(drop).unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}
