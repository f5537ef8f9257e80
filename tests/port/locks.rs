#![cfg(target_os = "linux")]

use std::io::ErrorKind;

use nix::fcntl::{Flock, FlockArg};
use nix::libc;
use stopbit::{Pty, SerialPort, Tty};

use crate::common::*;

async fn locks_are_honoured() {
    let pty = Pty::new().unwrap();
    let exclusive = || SerialPort::open(pty.path(), 300);
    let shared = || SerialPort::builder().exclusive(false).open(pty.path());
    let their_lock =
        || Flock::lock(open_plainly(pty.path()).unwrap(), FlockArg::LockExclusiveNonblock);

    let port = SerialPort::open(pty.path(), 4800).await.unwrap();
    fails(exclusive().await, ErrorKind::ResourceBusy);
    fails(shared().await, ErrorKind::ResourceBusy);
    assert!(their_lock().is_err());
    assert_eq!(kernel(&port).c_ospeed, 4800, "a refused open changes nothing");
    assert_eq!(ioctl(&port, libc::TIOCGEXCL, 1).unwrap(), 0, "a kill would leave the flag behind");
    drop(port);

    let both = (shared().await.unwrap(), shared().await.unwrap());
    fails(exclusive().await, ErrorKind::ResourceBusy);
    drop(both);

    let theirs = their_lock().unwrap();
    fails(exclusive().await, ErrorKind::ResourceBusy);
    ioctl(&*theirs, libc::TIOCEXCL, ()).unwrap();
    let theirs = theirs.unlock().unwrap();
    fails(exclusive().await, ErrorKind::ResourceBusy);
    fails(shared().await, ErrorKind::ResourceBusy);
    assert_eq!(ioctl(&theirs, libc::TIOCGEXCL, 0).unwrap(), 1, "their flag is not ours to clear");
    ioctl(&theirs, libc::TIOCNXCL, ()).unwrap();

    for _ in 0..100 {
        drop(exclusive().await.unwrap());
        exclusive().await.unwrap().close().await.unwrap();
    }
}

#[tokio::test]
async fn as_whoever_runs_the_tests() {
    locks_are_honoured().await;
}

#[test]
fn as_an_ordinary_user() {
    without_root(locks_are_honoured);
}

/// Opens the terminal as a program did that set TIOCEXCL and died. The `Pty` keeps the flag alive.
fn leave_a_lock(pty: &Pty) {
    ioctl(&open_plainly(pty.path()).unwrap(), libc::TIOCEXCL, ()).unwrap();
}

/// The kernel lets only an administrator open a terminal that has the flag.
async fn a_dead_programs_lock_is_named_and_passed_if_the_kernel_allows() {
    let pty = Pty::new().unwrap();
    leave_a_lock(&pty);
    let error = fails(SerialPort::open(pty.path(), 300).await, ErrorKind::ResourceBusy);
    assert!(error.to_string().contains("ignore_locks"), "{error}");

    let forced = SerialPort::builder().baud_rate(300).ignore_locks(true).open(pty.path()).await;
    if open_plainly(pty.path()).is_err() {
        fails(forced, ErrorKind::ResourceBusy);
        return assert_eq!(kernel(&*pty).c_ospeed, 9600);
    }
    let port = forced.unwrap();
    port.write_all(b"in").await.unwrap();
    assert_eq!((take(&pty, 2).await, kernel(&*pty).c_ospeed), (b"in".to_vec(), 300));
}

#[tokio::test]
async fn a_dead_programs_lock_as_whoever_runs_the_tests() {
    a_dead_programs_lock_is_named_and_passed_if_the_kernel_allows().await;
}

#[test]
fn a_dead_programs_lock_as_an_ordinary_user() {
    without_root(a_dead_programs_lock_is_named_and_passed_if_the_kernel_allows);
}

#[tokio::test]
async fn another_programs_flock_is_passed_on_request_and_stays_theirs() {
    let pty = Pty::new().unwrap();
    let lock = || Flock::lock(open_plainly(pty.path()).unwrap(), FlockArg::LockExclusiveNonblock);
    let _theirs = lock().unwrap();
    fails(Tty::open(pty.path(), 300), ErrorKind::ResourceBusy);
    let tty = SerialPort::builder().baud_rate(300).ignore_locks(true).open_tty(pty.path()).unwrap();
    assert_eq!(kernel(&tty).c_ospeed, 300);
    drop(tty);
    assert!(lock().is_err());
}
