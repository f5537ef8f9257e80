//! What all the tests share.

// Each test binary uses its own part of this.
#![allow(dead_code)]

pub mod heap;
#[cfg(target_os = "linux")]
mod linux;
pub mod program;
#[cfg(target_os = "linux")]
pub mod seccomp;
#[cfg(target_os = "linux")]
pub mod ser2net;
#[cfg(unix)]
pub mod socket;
pub mod stress;
#[cfg(target_os = "linux")]
pub mod u_boot;
#[cfg(windows)]
pub mod wine;

use std::fmt::Debug;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::Poll;
use std::time::{Duration, Instant};

use stopbit::{SerialPort, When};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

#[cfg(target_os = "linux")]
#[allow(unused_imports)]
pub use self::linux::*;

/// Long enough to tell a hang from a slow machine.
pub const DEADLINE: Duration = Duration::from_secs(30);

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Gives `None` at the deadline. `timeout` would poll `future` once more then, and so hide a lost
/// wake-up.
pub async fn before_deadline<T>(future: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        biased;
        () = tokio::time::sleep(DEADLINE) => None,
        output = future => Some(output),
    }
}

pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    before_deadline(future).await.expect("it hung")
}

/// Asserts that `future` is still waiting after a moment, and drops it.
pub async fn stays_pending<T: Debug>(future: impl Future<Output = T>) {
    let result = tokio::time::timeout(ms(60), future).await;
    assert!(result.is_err(), "it should have waited, but gave {result:?}");
}

pub async fn poll_once<F: Future>(mut future: Pin<&mut F>) -> Poll<F::Output> {
    poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx))).await
}

/// Waits for something that the kernel gives no event for.
pub async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < DEADLINE, "it never came true that {what}");
        tokio::time::sleep(ms(2)).await;
    }
}

#[track_caller]
pub fn fails<T: Debug>(result: io::Result<T>, kind: ErrorKind) -> io::Error {
    let error = result.expect_err("it should have failed");
    assert_eq!(error.kind(), kind, "{error}");
    error
}

pub async fn take(port: &SerialPort, count: usize) -> Vec<u8> {
    let (mut bytes, mut filled) = (vec![0; count], 0);
    while filled < count {
        filled += soon(port.read(&mut bytes[filled..])).await.unwrap();
    }
    bytes
}

/// Checks that a server carries bytes between `client` and `device`.
pub async fn pass_a_byte_each_way(client: &mut TcpStream, device: &SerialPort, byte: u8) {
    client.write_u8(byte).await.unwrap();
    assert_eq!(take(device, 1).await, [byte]);
    device.write_all(&[!byte]).await.unwrap();
    assert_eq!(soon(client.read_u8()).await.unwrap(), !byte);
}

/// What one read returns.
pub async fn one_read(port: &SerialPort) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(8192);
    soon(port.read_buf(&mut bytes)).await.unwrap();
    bytes
}

pub async fn queued(port: &SerialPort, count: usize) {
    eventually("the input is queued", || port.input_queued().unwrap() >= count).await;
}

pub async fn set(port: &SerialPort, settings: &str) {
    port.configure(&settings.parse().unwrap(), When::Now).await.unwrap();
}

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// The number of this process's threads, which only Linux tells.
pub fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

/// The number of this process's descriptors, which only Linux tells.
pub fn descriptors() -> usize {
    std::fs::read_dir("/proc/self/fd").unwrap().count()
}

pub fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// Reads up to and including `end`.
pub async fn take_through(port: &SerialPort, end: &str) -> String {
    let mut bytes = Vec::new();
    while !bytes.ends_with(end.as_bytes()) {
        let mut byte = [0];
        let read = before_deadline(port.read(&mut byte)).await;
        assert!(
            matches!(read, Some(Ok(1))),
            "{read:?} before {end:?}, after \"{}\"",
            bytes.escape_ascii()
        );
        bytes.extend(byte);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
