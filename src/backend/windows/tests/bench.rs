//! What the tests share: a port on the stand-in, and checks on futures and errors.

pub(super) use std::io::{self, ErrorKind};
use std::ops::Deref;
pub(super) use std::pin::{Pin, pin};
pub(super) use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Poll;

pub(super) use super::super::com::Com;
pub(super) use super::super::dcb::{Dcb, Outputs};
use super::super::ports::Ports;
pub(super) use super::super::win32::{ErrorCode, Op, Request};
pub(super) use super::stand_in::{HUNG, StandIn};
use crate::backend::{Opened, Options};
pub(super) use crate::{SerialPort, Settings};

/// A system of its own, with one port, which its last user left at 1200 baud with both lines low.
pub(super) struct Bench {
    pub(super) stand_in: StandIn,
    pub(super) ports: Arc<Ports>,
    /// Workers go by name, and are shared by all tests.
    pub(super) name: String,
}

impl Deref for Bench {
    type Target = StandIn;

    fn deref(&self) -> &StandIn {
        &self.stand_in
    }
}

impl Bench {
    pub(super) fn new() -> Self {
        static NUMBER: AtomicUsize = AtomicUsize::new(1000);
        let outputs = Outputs { dtr: false, rts: false, toggle: false };
        let stand_in = StandIn::new(Dcb::new(&Settings::new(1200), outputs));
        let ports = Ports::new(Arc::new(stand_in.clone())).unwrap();
        Self { stand_in, ports, name: format!("COM{}", NUMBER.fetch_add(1, Ordering::Relaxed)) }
    }

    /// A new bench, and its port at 1 Mbaud with a read in flight.
    pub(super) async fn with_port() -> (Self, SerialPort) {
        let bench = Self::new();
        let port = bench.open("1000000").await.unwrap();
        bench.until(|driver| driver.has(Op::Read));
        (bench, port)
    }

    pub(super) async fn open(&self, settings: &str) -> io::Result<SerialPort> {
        self.open_with(|options| options.settings = settings.parse().unwrap()).await
    }

    pub(super) async fn open_with(
        &self,
        choose: impl FnOnce(&mut Options),
    ) -> io::Result<SerialPort> {
        let mut options = Options::default();
        choose(&mut options);
        let opened = soon(Com::open(self.ports.clone(), self.name.as_ref(), options)).await;
        Opened::announce(self.name.as_ref(), opened).map(SerialPort::new)
    }

    /// Stalls the line, and returns once the driver has a write of `bytes`.
    pub(super) async fn stall(&self, port: &SerialPort, bytes: &[u8]) {
        self.with(|driver| driver.script.stalled = true);
        soon(port.write_all(bytes)).await.unwrap();
        self.until(|driver| driver.has(Op::Write));
    }
}

/// The output of a future that must not hang.
pub(super) async fn soon<T>(future: impl Future<Output = T>) -> T {
    // The time limit comes first, so that its own wake-up cannot hide a lost one.
    tokio::select! {
        biased;
        () = tokio::time::sleep(HUNG) => panic!("it hung"),
        output = future => output,
    }
}

/// Polls a future once, and checks that it has to wait.
pub(super) async fn waits(mut future: Pin<&mut impl Future>) {
    assert!(std::future::poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx).is_pending())).await);
}

pub(super) async fn take(port: &SerialPort, count: usize) -> Vec<u8> {
    let (mut bytes, mut filled) = (vec![0; count], 0);
    while filled < count {
        filled += soon(port.read(&mut bytes[filled..])).await.unwrap();
    }
    bytes
}

pub(super) fn pattern(length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..length).map(|_| random.u8(..)).collect()
}

/// Checks the kind of a failure, and that its message has `words` in it.
#[track_caller]
pub(super) fn fails<T>(result: io::Result<T>, kind: ErrorKind, words: &str) {
    let error = result.map(drop).unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}
