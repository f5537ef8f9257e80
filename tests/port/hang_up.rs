#![cfg(target_os = "linux")]

use std::io::ErrorKind::BrokenPipe;

use stopbit::{Action, Pty, Queue, SerialPort, Settings, When};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::common::*;

/// A pair each way round, since the kernel reports a hang-up differently at the two ends.
fn both_ends() -> [(SerialPort, SerialPort); 2] {
    let (slave, master) = SerialPort::pair().unwrap();
    [(master, slave), SerialPort::pair().unwrap()]
}

#[tokio::test]
async fn every_call_fails_at_once_and_keeps_failing() {
    for first in 0..10 {
        for (mut port, far) in both_ends() {
            drop(far);
            for call in (first..10).chain(0..10) {
                let result = soon(async {
                    match call {
                        0 => port.try_write(b"x").map(drop),
                        1 => port.try_read(&mut [0]).map(drop),
                        2 => port.read_u8().await.map(drop),
                        3 => port.write_u8(0).await,
                        4 => port.drain().await,
                        5 => port.shutdown().await,
                        6 => port.read(&mut [0]).await.map(drop),
                        7 => port.write_all(b"x").await,
                        8 => port.read_until_idle(&mut Vec::new(), ms(1), 9).await.map(drop),
                        _ => Err(port.disconnected().await),
                    }
                });
                let error = fails(result.await, BrokenPipe);
                assert_eq!(stopbit::Error::of(&error).unwrap().path(), Some(port.path()));
            }
            fails(soon(port.readable()).await, BrokenPipe);
            fails(soon(port.writable()).await, BrokenPipe);
            fails(port.configure(&Settings::default(), When::Now).await, BrokenPipe);
            fails(port.discard(Queue::Both).await, BrokenPipe);
            fails(port.send_break().await, BrokenPipe);
            fails(port.settings(), BrokenPipe);
            port.close().await.expect("no output was at stake");
        }
    }
}

#[tokio::test]
async fn all_waiters_are_woken() {
    for (port, far) in both_ends() {
        port.flow(Action::SuspendOutput).await.unwrap();
        let unplug = async {
            tokio::task::yield_now().await;
            drop(far);
        };
        let mut buf = [0];
        let waiters = async {
            tokio::join!(
                port.read(&mut buf),
                port.write(b"x"),
                port.readable(),
                port.send_break_for(DEADLINE * 2),
                port.disconnected(),
                unplug
            )
        };
        let (read, write, readable, long_break, gone, ()) = soon(waiters).await;
        for result in [read.map(drop), write.map(drop), readable, long_break, Err(gone)] {
            fails(result, BrokenPipe);
        }
    }
}

#[tokio::test]
async fn bytes_that_the_kernel_holds_come_first() {
    let (far, port) = SerialPort::pair().unwrap();
    far.write_all(&noise(1, 10_000)).await.unwrap();
    drop(far);
    soon(port.disconnected()).await;
    let mut got = Vec::with_capacity(20_000);
    while port.readable().await.is_ok() {
        port.try_read_buf(&mut got).unwrap();
    }
    assert!(got == noise(1, 10_000));
    fails(port.read(&mut [0]).await, BrokenPipe);
}

#[tokio::test]
async fn a_hang_up_in_canonical_mode_is_no_end_of_file() {
    let (port, far) = pair_with("9600 icanon").await;
    drop(far);
    fails(port.try_read(&mut [0]), BrokenPipe);
}

#[tokio::test]
async fn a_pty_outlasts_its_users() {
    let pty = Pty::new().unwrap();
    for _ in 0..2 {
        SerialPort::open(pty.path(), 9600).await.unwrap().write_all(b"x").await.unwrap();
    }
    assert_eq!(take(&pty, 2).await, b"xx");
    stays_pending(pty.disconnected()).await;
}

/// With VMIN at 0, as pyserial leaves it, an idle read returns 0 as it does after a hang-up.
#[test]
fn another_programs_change_of_mode_is_no_hang_up() {
    use std::io::Read;

    let pty = nix::pty::openpty(None, None).unwrap();
    let mut tty = stopbit::Tty::try_from(pty.slave.try_clone().unwrap()).unwrap();
    tty.configure(&Settings::default()).unwrap();
    std::thread::scope(|scope| {
        let other = scope.spawn(|| {
            for min in [0, 1].repeat(50_000) {
                tamper(&pty.slave, |termios| termios.c_cc[nix::libc::VMIN] = min);
            }
        });
        while !other.is_finished() {
            fails(tty.read(&mut [0]), std::io::ErrorKind::WouldBlock);
        }
    });
}
