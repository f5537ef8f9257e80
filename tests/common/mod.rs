//! What all the tests share. The kernel is asked through libc, not through stopbit.

// Each test binary uses its own part of this.
#![allow(dead_code)]

pub mod heap;
pub mod program;
pub mod socket;
pub mod stress;

use std::fmt::Debug;
use std::fs::{self, File, OpenOptions};
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::pin::Pin;
use std::task::Poll;
use std::time::{Duration, Instant};

use nix::libc;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use stopbit::{SerialPort, When};

/// Long enough to tell a hang from a slow machine.
pub const DEADLINE: Duration = Duration::from_secs(30);

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(DEADLINE, future).await.expect("it hung")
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

pub async fn pair_with(settings: &str) -> (SerialPort, SerialPort) {
    let (port, far) = SerialPort::pair().unwrap();
    set(&port, settings).await;
    (port, far)
}

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn open_plainly(path: &Path) -> io::Result<File> {
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
    OpenOptions::new().read(true).write(true).custom_flags(flags).open(path)
}

/// Makes an ioctl whose argument is a pointer to `T`.
pub fn ioctl<T>(fd: &impl AsFd, request: libc::Ioctl, mut argument: T) -> io::Result<T> {
    // SAFETY: each caller pairs the request with the type that the kernel expects.
    let result = unsafe { libc::ioctl(fd.as_fd().as_raw_fd(), request, &raw mut argument) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(argument) }
}

pub fn kernel(fd: &impl AsFd) -> libc::termios2 {
    // SAFETY: a termios2 is all numbers.
    ioctl(fd, libc::TCGETS2, unsafe { std::mem::zeroed() }).unwrap()
}

/// Changes a terminal behind stopbit's back.
pub fn tamper(fd: &impl AsFd, edit: impl FnOnce(&mut libc::termios2)) {
    let mut termios = kernel(fd);
    edit(&mut termios);
    ioctl(fd, libc::TCSETS2, termios).unwrap();
}

/// The number of this process's descriptors that are open on `path`.
pub fn descriptors_on(path: &Path) -> usize {
    let links = fs::read_dir("/proc/self/fd").unwrap().flatten();
    links.filter(|link| fs::read_link(link.path()).is_ok_and(|target| target == path)).count()
}

pub fn descriptors() -> usize {
    fs::read_dir("/proc/self/fd").unwrap().count()
}

/// Raises the limit on open descriptors, which is often 1024.
pub fn allow_descriptors(needed: u64) {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    assert!(hard >= needed, "this needs {needed} descriptors, and `ulimit -Hn` allows {hard}");
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(needed), hard).unwrap();
}

pub fn threads() -> usize {
    fs::read_dir("/proc/self/task").unwrap().count()
}

pub fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// Runs `test` on a thread that is not root. Threads that it starts inherit that.
pub fn without_root(test: impl AsyncFnOnce() + Send + 'static) {
    let thread = std::thread::spawn(|| {
        if nix::unistd::geteuid().is_root() {
            // SAFETY: no pointers. Unlike the C library's wrapper, this changes one thread only.
            assert_eq!(unsafe { libc::syscall(libc::SYS_setresuid, 65534, 65534, 65534) }, 0);
        }
        runtime().block_on(test());
    });
    thread.join().unwrap();
}

/// Reads up to and including `end`.
pub async fn take_through(port: &SerialPort, end: &str) -> String {
    let mut bytes = Vec::new();
    while !bytes.ends_with(end.as_bytes()) {
        let mut byte = [0];
        let read = tokio::time::timeout(DEADLINE, port.read(&mut byte)).await;
        assert!(
            matches!(read, Ok(Ok(1))),
            "{read:?} before {end:?}, after \"{}\"",
            bytes.escape_ascii()
        );
        bytes.extend(byte);
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
