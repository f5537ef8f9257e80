//! A daemon opens a port, forks, and goes on in the child, where none of our threads came along.
//!
//! One test in a binary of its own, since a child holds every other test's descriptors and locks.

#![cfg(target_os = "linux")]

mod common;

use std::fs::File;
use std::io::{Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::Duration;

use common::*;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, alarm, fork, ttyname};
use stopbit::{SerialPort, Settings, Tty, When};

/// Runs `work` in a child, which an alarm ends if it hangs.
fn in_a_child(what: &str, work: impl FnOnce()) {
    // SAFETY: glibc keeps malloc usable in the child, and the only other threads are the harness's,
    // which is waiting, and stopbit's, whose absence is what is being tested.
    match unsafe { fork() }.unwrap() {
        ForkResult::Parent { child } => {
            assert_eq!(waitpid(child, None).unwrap(), WaitStatus::Exited(child, 0), "{what}");
        }
        ForkResult::Child => {
            alarm::set(DEADLINE.as_secs() as u32);
            let failed = catch_unwind(AssertUnwindSafe(work)).is_err();
            // SAFETY: it takes a number, and ends the child before it returns into the harness.
            unsafe { nix::libc::_exit(failed.into()) }
        }
    }
}

fn shared() -> stopbit::Builder {
    SerialPort::builder().exclusive(false).clone()
}

async fn converse(port: SerialPort, mut far: &File) {
    port.configure(&Settings::new(300), When::Drained).await.unwrap();
    assert_eq!(kernel(&far).c_ospeed, 300);
    port.send_break_for(ms(0)).await.unwrap();
    far.write_all(b"?").unwrap();
    assert_eq!(take(&port, 1).await, b"?");
    port.write_all(b"!").await.unwrap();
    let mut answer = [0];
    far.read_exact(&mut answer).unwrap();
    assert_eq!(&answer, b"!");
    port.close().await.unwrap();
}

fn carry_on(way: u64, tty: Tty, path: &Path, far: &File) {
    let reopen =
        || runtime().block_on(async { converse(shared().open(path).await.unwrap(), far).await });
    match way {
        0 => runtime().block_on(async { converse(SerialPort::from_tty(tty).unwrap(), far).await }),
        1 => reopen(),
        2 => {
            drop(tty);
            reopen();
        }
        3 => {
            tty.configure(&Settings::new(600)).unwrap();
            assert_eq!(shared().open_tty(path).unwrap().settings().unwrap().baud_rate, 9600);
        }
        // A daemon forks twice, and may have used the port in between.
        _ => {
            let second = shared().open_tty(path).unwrap();
            in_a_child("the grandchild", || carry_on(0, second, path, far));
        }
    }
}

/// The pause before the fork varies, to meet the opening thread as it finishes, waits and ends.
#[test]
fn a_port_opened_before_a_fork_works_after_it() {
    for round in 0..300 {
        let pty = nix::pty::openpty(None, None).unwrap();
        let (path, far) = (ttyname(&pty.slave).unwrap(), File::from(pty.master));
        let tty = shared().open_tty(&path).unwrap();
        if round % 3 == 2 {
            std::thread::sleep(Duration::from_micros(round * round / 10));
        }
        in_a_child(&format!("round {round}"), || carry_on(round % 5, tty, &path, &far));
        shared().open_tty(&path).expect("the parent goes on too");
    }
}
