#![cfg(target_os = "linux")]

use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::pin::pin;

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;
use stopbit::{Action, Error, Pty, SerialPort, Tty};

use crate::common::*;

#[tokio::test]
async fn a_symlink_opens_non_blocking_and_closed_on_exec() {
    let (pty, folder) = (Pty::new().unwrap(), tempfile::tempdir().unwrap());
    let link = folder.path().join("modem");
    std::os::unix::fs::symlink(pty.path(), &link).unwrap();
    let port = SerialPort::open(&link, 9600).await.unwrap();
    assert_eq!(port.path(), link);
    assert_ne!(fcntl(&port, FcntlArg::F_GETFL).unwrap() & libc::O_NONBLOCK, 0);
    assert_eq!(fcntl(&port, FcntlArg::F_GETFD).unwrap(), libc::FD_CLOEXEC);
}

#[tokio::test]
async fn errors_have_a_kind_a_path_an_operation_and_an_errno() {
    let error = fails(SerialPort::open("/dev/no-such-port", 9600).await, ErrorKind::NotFound);
    assert!(error.to_string().starts_with("/dev/no-such-port: cannot open"), "{error}");
    assert_eq!(Error::of(&error).unwrap().raw_os_error(), Some(libc::ENOENT));

    let file = tempfile::NamedTempFile::new().unwrap();
    for path in [file.path(), "/dev/null".as_ref(), "/".as_ref(), "nul\0byte".as_ref()] {
        let error = fails(SerialPort::open(path, 9600).await, ErrorKind::InvalidInput);
        assert_eq!(Error::of(&error).unwrap().path(), Some(path));
    }
}

#[tokio::test]
async fn the_last_users_mode_does_not_leak_in() {
    let pty = Pty::new().unwrap();
    pty.write_all(b"early").await.unwrap();
    let other = SerialPort::try_from(OwnedFd::from(open_plainly(pty.path()).unwrap())).unwrap();
    queued(&other, 5).await;
    other.flow(Action::SuspendOutput).await.unwrap();
    tamper(&other, |t| {
        (t.c_iflag, t.c_oflag, t.c_lflag) = (!0, !0, !0);
        t.c_cflag = libc::B300
            | libc::B50 << 16
            | libc::CSTOPB
            | libc::CRTSCTS
            | libc::CMSPAR
            | libc::HUPCL;
        (t.c_cc[libc::VMIN], t.c_cc[libc::VTIME]) = (0, 9);
    });

    let port = SerialPort::open(pty.path(), 115_200).await.unwrap();
    let t = kernel(&port);
    assert_eq!((t.c_iflag, t.c_oflag, t.c_lflag), (0, 0, 0));
    assert_eq!(t.c_cflag, libc::B115200 | libc::CS8 | libc::CREAD | libc::CLOCAL | libc::HUPCL);
    assert_eq!((t.c_ispeed, t.c_cc[libc::VMIN], t.c_cc[libc::VTIME]), (115_200, 1, 0));

    assert_eq!(take(&port, 5).await, b"early");
    let every_byte = Vec::from_iter(0..=255);
    pty.write_all(&every_byte).await.unwrap();
    assert_eq!(take(&port, 256).await, every_byte);
    soon(port.write_all(&every_byte)).await.unwrap();
    assert_eq!(take(&pty, 256).await, every_byte);
}

#[tokio::test]
async fn settings_are_restored_only_on_request() {
    let pty = Pty::new().unwrap();
    tamper(&*pty, |t| t.c_lflag = libc::ISIG | libc::ICANON);
    let state = || (kernel(&*pty).c_lflag, kernel(&*pty).c_ospeed);
    let mut builder = SerialPort::builder();
    builder.baud_rate(300).restore_on_close(true);

    let port = builder.open(pty.path()).await.unwrap();
    assert_eq!(state(), (0, 300));
    port.close().await.unwrap();
    assert_eq!(state(), (libc::ISIG | libc::ICANON, 9600));
    drop(builder.open(pty.path()).await.unwrap());
    assert_eq!(state(), (libc::ISIG | libc::ICANON, 9600));
    drop(builder.restore_on_close(false).open(pty.path()).await.unwrap());
    assert_eq!(state(), (0, 300));
}

#[tokio::test]
async fn a_cancelled_open_leaves_nothing() {
    let pty = Pty::new().unwrap();
    for round in 0..300 {
        {
            let mut open =
                pin!(SerialPort::builder().baud_rate(300).restore_on_close(true).open(pty.path()));
            let _ = poll_once(open.as_mut()).await;
            std::thread::sleep(std::time::Duration::from_micros(round));
        }
        SerialPort::builder().restore_on_close(true).open(pty.path()).await.unwrap();
        assert_eq!((kernel(&*pty).c_ospeed, descriptors_on(pty.path())), (9600, 1));
    }
    // Without `restore_on_close`, an open that is done but never collected is undone all the same.
    let mut open = Box::pin(SerialPort::open(pty.path(), 300));
    if poll_once(open.as_mut()).await.is_pending() {
        eventually("the open is done", || kernel(&*pty).c_ospeed == 300).await;
        drop(open);
        eventually("it is undone", || {
            (kernel(&*pty).c_ospeed, descriptors_on(pty.path())) == (9600, 1)
        })
        .await;
    }
}

#[tokio::test]
async fn descriptors_are_checked_on_the_way_in_and_kept_on_the_way_out() {
    let pty = Pty::new().unwrap();
    fails(
        SerialPort::try_from(OwnedFd::from(tempfile::tempfile().unwrap())),
        ErrorKind::InvalidInput,
    );
    let read_only =
        nix::fcntl::open(pty.path(), nix::fcntl::OFlag::O_NOCTTY, nix::sys::stat::Mode::empty());
    fails(Tty::try_from(read_only.unwrap()), ErrorKind::InvalidInput);

    let port = SerialPort::open(pty.path(), 300).await.unwrap();
    let number = port.as_raw_fd();
    let fd = OwnedFd::try_from(port).unwrap();
    assert_eq!(fd.as_raw_fd(), number);
    fcntl(&fd, FcntlArg::F_SETFL(nix::fcntl::OFlag::empty())).unwrap();
    let port = SerialPort::try_from(fd).unwrap();
    assert_eq!((port.path(), port.settings().unwrap().baud_rate), (pty.path(), 300));
    fails(port.try_read(&mut [0]), ErrorKind::WouldBlock);
}

#[test]
fn a_tty_serves_plain_mio() {
    let pty = nix::pty::openpty(None, None).unwrap();
    let mut tty = Tty::open(nix::unistd::ttyname(&pty.slave).unwrap(), 9600).unwrap();
    let mut far = std::fs::File::from(pty.master);
    let (mut poll, mut events) = (mio::Poll::new().unwrap(), mio::Events::with_capacity(4));
    poll.registry().register(&mut tty, mio::Token(7), mio::Interest::READABLE).unwrap();
    let mut buf = [0; 8];
    fails(tty.read(&mut buf), ErrorKind::WouldBlock);

    far.write_all(b"ping").unwrap();
    poll.poll(&mut events, Some(DEADLINE)).unwrap();
    assert_eq!(events.iter().next().unwrap().token(), mio::Token(7));
    assert_eq!(tty.read(&mut buf).unwrap(), 4);
    tty.write_all(b"pong").unwrap();
    tty.flush().unwrap();
    far.read_exact(&mut buf[4..]).unwrap();
    assert_eq!(&buf, b"pingpong");

    drop(far);
    fails(tty.read(&mut buf), ErrorKind::BrokenPipe);
    fails(SerialPort::from_tty(tty), ErrorKind::Other);
}

#[test]
fn a_port_can_outlive_its_runtime() {
    let (port, far) = runtime().block_on(async { SerialPort::pair() }).unwrap();
    assert_eq!(port.try_write(b"x").unwrap(), 1);
    drop(port);
    assert_eq!(far.try_read(&mut [0; 8]).unwrap(), 1);
    fails(far.try_read(&mut [0; 8]), ErrorKind::BrokenPipe);
}

#[test]
fn a_tty_says_that_it_cannot_be_a_cable_or_a_url() {
    let cable = stopbit::sim::Cable::new();
    for path in [cable.a().path(), "rfc2217://127.0.0.1:1".as_ref()] {
        let error = fails(Tty::open(path, 9600), ErrorKind::Unsupported);
        assert!(error.to_string().contains("SerialPort"), "{error}");
    }
}
