#![cfg(target_os = "linux")]

use std::io::{ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;

use nix::libc;
use stopbit::{Action, SerialPort};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, Interest, ReadBuf};

use crate::common::*;

#[tokio::test]
async fn reads_fill_uninitialised_buffers() {
    let (mut port, far) = SerialPort::pair().unwrap();
    far.write_all(b"abcdef").await.unwrap();
    let mut space = [MaybeUninit::uninit(); 4];
    let mut buf = ReadBuf::uninit(&mut space);
    soon(std::future::poll_fn(|cx| Pin::new(&mut port).poll_read(cx, &mut buf))).await.unwrap();
    assert_eq!(buf.filled(), b"abcd");
    let mut rest = bytes::BytesMut::from(&b">"[..]);
    assert_eq!(soon(port.read_buf(&mut rest)).await.unwrap(), 2);
    assert_eq!(rest, &b">ef"[..]);
}

#[tokio::test]
async fn empty_buffers_return_at_once() {
    let (port, _far) = SerialPort::pair().unwrap();
    port.flow(Action::SuspendOutput).await.unwrap();
    assert_eq!(soon(port.read(&mut [])).await.unwrap(), 0);
    assert_eq!(soon(port.write(&[])).await.unwrap(), 0);
    assert_eq!(port.try_read_vectored(&mut []).unwrap(), 0);
}

#[tokio::test]
async fn vectored_io_takes_any_number_of_buffers() {
    let (mut port, far) = SerialPort::pair().unwrap();
    let parts = [&b""[..], b"ab", b"", b"cde"].map(IoSlice::new);
    assert_eq!(port.write_vectored(&parts).await.unwrap(), 5);
    queued(&far, 5).await;
    let (mut head, mut tail) = ([0; 3], [0; 3]);
    assert_eq!(
        far.try_read_vectored(&mut [IoSliceMut::new(&mut head), IoSliceMut::new(&mut tail)])
            .unwrap(),
        5
    );
    assert_eq!((&head, &tail), (b"abc", b"de\0"));
    assert_eq!(port.try_write_vectored(&[IoSlice::new(b"x"); 3000]).unwrap(), 1024);
}

#[tokio::test]
async fn readiness_follows_the_kernel() {
    let (port, far) = SerialPort::pair().unwrap();
    let both = Interest::READABLE | Interest::WRITABLE;
    assert!(!soon(port.ready(both)).await.unwrap().is_readable());
    stays_pending(port.readable()).await;
    far.write_all(b"x").await.unwrap();
    soon(port.readable()).await.unwrap();
    let ready = soon(port.ready(both)).await.unwrap();
    assert!(ready.is_readable() && ready.is_writable());
    assert_eq!(port.try_read(&mut [0; 1]).unwrap(), 1);
    fails(port.try_read(&mut [0; 1]), ErrorKind::WouldBlock);
    stays_pending(port.readable()).await;

    port.flow(Action::SuspendOutput).await.unwrap();
    fails(port.try_write(b"x"), ErrorKind::WouldBlock);
    stays_pending(port.writable()).await;
    port.flow(Action::ResumeOutput).await.unwrap();
    soon(port.writable()).await.unwrap();
}

#[tokio::test]
async fn a_shared_port_serves_several_tasks() {
    let (port, far) = SerialPort::pair().unwrap();
    let port = Arc::new(port);
    let readers =
        [port.clone(), port.clone()].map(|port| tokio::spawn(async move { take(&port, 1).await }));
    port.write_all(b"go").await.unwrap();
    assert_eq!(take(&far, 2).await, b"go");
    far.write_all(b"xx").await.unwrap();
    for reader in readers {
        assert_eq!(reader.await.unwrap(), b"x");
    }
}

#[tokio::test]
async fn halves_carry_bytes_reach_the_controls_and_reunite() {
    let (port, mut far) = SerialPort::pair().unwrap();
    let (mut reader, mut writer) = port.into_split();
    set(&reader, "300").await;
    assert_eq!(writer.settings().unwrap().baud_rate, 300);
    writer.write_all(b"echo").await.unwrap();
    writer.shutdown().await.unwrap();
    let (mut far_reader, mut far_writer) = far.split();
    let mut heard = [0; 4];
    tokio::select! {
        result = tokio::io::copy(&mut far_reader, &mut far_writer) => panic!("{result:?}"),
        result = soon(reader.read_exact(&mut heard)) => result.unwrap(),
    };
    assert_eq!(&heard, b"echo");

    let (_, stranger) = far.into_split();
    let stopbit::ReuniteError(reader, _) = reader.reunite(stranger).unwrap_err();
    writer.reunite(reader).unwrap().close().await.unwrap();
}

#[tokio::test]
async fn flush_shutdown_close_and_drop_keep_the_output() {
    for close in [true, false] {
        let (mut port, far) = SerialPort::pair().unwrap();
        port.write_all(&noise(1, 6000)).await.unwrap();
        AsyncWriteExt::flush(&mut port).await.unwrap();
        port.shutdown().await.unwrap();
        if close {
            port.close().await.unwrap();
        } else {
            drop(port);
        }
        assert_eq!(take(&far, 6000).await, noise(1, 6000));
    }
}

#[tokio::test]
async fn a_read_of_nothing_under_vmin_0_is_no_hang_up() {
    let (port, far) = SerialPort::pair().unwrap();
    tamper(&far, |t| t.c_cc[libc::VMIN] = 0);
    fails(port.try_read(&mut [0]), ErrorKind::WouldBlock);
    far.write_all(b"x").await.unwrap();
    assert_eq!(take(&port, 1).await, b"x");
    stays_pending(port.read(&mut [0])).await;
}

#[tokio::test]
async fn a_busy_loop_lets_other_tasks_run() {
    let (port, _far) = SerialPort::pair().unwrap();
    for call in 0..3 {
        let other = tokio::spawn(async {});
        for _ in 0..1000 {
            match call {
                0 => port.drain().await.unwrap(),
                1 => port.write_all(b"x").await.unwrap(),
                _ => port.flow(Action::ResumeOutput).await.unwrap(),
            }
        }
        assert!(other.is_finished(), "call {call}");
    }
}
