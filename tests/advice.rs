//! What an open that fails, or that looks like a mistake, tells its caller.

#![cfg(target_os = "linux")]

mod common;

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Stdio;
use std::time::Duration;

use nix::libc;
use stopbit::reconnect::Reconnector;
use stopbit::{Error, Holder, Pty, Reason, SerialPort, Tty, discovery};

use crate::common::program::{Running, example};
use crate::common::*;

fn reason(error: &io::Error) -> &Reason {
    Error::of(error).unwrap().reason()
}

async fn holder_named_by_an_open(pty: &Pty) -> (Holder, String) {
    let error = fails(SerialPort::open(pty.path(), 9600).await, ErrorKind::ResourceBusy);
    let Reason::Locked { holder: Some(holder), .. } = reason(&error) else { panic!("{error}") };
    (holder.clone(), error.to_string())
}

#[test]
fn an_owner_who_is_denied_is_told_of_the_mode_and_not_to_join_a_group() {
    without_root(async || {
        let pty = Pty::new().unwrap();
        fs::set_permissions(pty.path(), Permissions::from_mode(0o060)).unwrap();
        let error = fails(SerialPort::open(pty.path(), 9600).await, ErrorKind::PermissionDenied);
        assert!(error.to_string().contains("its mode, 060, denies the owner"), "{error}");
        assert_eq!(*reason(&error), Reason::AccessDenied);
    });
}

#[test]
fn a_closed_folder_is_named_as_the_cause() {
    without_root(async || {
        let folder = tempfile::tempdir().unwrap();
        fs::set_permissions(folder.path(), Permissions::from_mode(0o600)).unwrap();
        let error = fails(Tty::open(folder.path().join("port"), 9600), ErrorKind::PermissionDenied);
        assert!(error.to_string().contains("a folder on the way"), "{error}");
    });
}

#[tokio::test]
async fn a_port_that_is_opened_twice_names_this_process() {
    let pty = Pty::new().unwrap();
    let _first = SerialPort::open(pty.path(), 9600).await.unwrap();
    let (holder, message) = holder_named_by_an_open(&pty).await;
    assert!(message.contains("this process has it open already"), "{message}");
    assert_eq!(holder.pid, std::process::id());
}

#[tokio::test]
async fn the_program_that_has_the_lock_is_named_and_listed_first() {
    let pty = Pty::new().unwrap();
    let mut gps = Running::start(example("gps").arg(pty.path()).args(["9600", "--reconnect"]));
    gps.logs("connected").await;
    let pid = gps.child.id().unwrap();
    let (holder, message) = holder_named_by_an_open(&pty).await;
    assert!(message.contains(&format!("gps (pid {pid}) has it open")), "{message}");
    assert_eq!(discovery::holders(pty.path()).await.unwrap()[0], holder);

    gps.child.kill().await.unwrap();
    assert!(!discovery::holders(pty.path()).await.unwrap().contains(&holder));
}

#[tokio::test]
async fn a_program_with_tiocexcl_and_no_flock_is_named() {
    let pty = Pty::new().unwrap();
    let theirs = open_plainly(pty.path()).unwrap();
    ioctl(&theirs, libc::TIOCEXCL, ()).unwrap();
    let mut sleep = tokio::process::Command::new("sleep");
    let child = sleep.arg("600").stdin(Stdio::from(theirs)).kill_on_drop(true).spawn().unwrap();
    let holders = discovery::holders(pty.path()).await.unwrap();
    assert!(holders.iter().any(|holder| Some(holder.pid) == child.id()), "{holders:?}");
    // A child that another test has forked also has the pty open until its exec.
    let is_named = async || Some(holder_named_by_an_open(&pty).await.0.pid) == child.id();
    soon(async { while !is_named().await {} }).await;
}

#[tokio::test]
async fn an_impossible_name_is_explained_but_a_file_of_that_name_opens() {
    for (name, cause) in
        [("ttyUSB0", "/dev/ttyUSB0"), ("'/dev/x'", "quotes"), ("/dev/null/", "slash")]
    {
        let by_tty = Tty::open(name, 9600).map(drop);
        for result in [SerialPort::open(name, 9600).await.map(drop), by_tty] {
            let error = fails(result, ErrorKind::NotFound);
            assert!(error.to_string().contains(cause), "{error}");
            assert_eq!(*reason(&error), Reason::ImpossibleName);
        }
    }

    let (folder, pty) = (tempfile::tempdir().unwrap(), Pty::new().unwrap());
    let [link, dangling] = ["tty*", "gone*"].map(|name| folder.path().join(name));
    symlink(pty.path(), &link).unwrap();
    symlink("unplugged", &dangling).unwrap();
    SerialPort::open(&link, 9600).await.unwrap();
    let error = fails(SerialPort::open(&dangling, 9600).await, ErrorKind::NotFound);
    assert_eq!(*reason(&error), Reason::NoDevice);
}

#[tokio::test(start_paused = true)]
async fn a_reconnector_gives_up_on_an_impossible_name() {
    let mut reconnector = Reconnector::new("/dev/no-such-port*", &SerialPort::builder());
    let connecting = tokio::spawn(async move { reconnector.connect().await });
    // A paused clock would jump to a timeout of tokio's while an open is on its worker thread.
    let started = std::time::Instant::now();
    while !connecting.is_finished() {
        assert!(started.elapsed() < Duration::from_secs(60), "it is still waiting");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    let error = fails(connecting.await.unwrap(), ErrorKind::NotFound);
    assert_eq!(*reason(&error), Reason::ImpossibleName);
}

#[tokio::test]
async fn a_speed_that_is_short_for_another_in_mode_is_opened_with_a_warning() {
    let pty = Pty::new().unwrap();
    let mut gps = Running::start(example("gps").arg(pty.path()).arg("96,n,8,1"));
    gps.logs("opening at 96 baud; Windows' mode means 9600 by 96").await;
    eventually("it is opened at 96 baud", || kernel(&*pty).c_ospeed == 96).await;
}

#[tokio::test]
async fn a_file_is_not_a_serial_port_and_a_hang_up_is_a_disconnection() {
    let error = fails(SerialPort::open("/dev/null", 9600).await, ErrorKind::InvalidInput);
    assert_eq!(*reason(&error), Reason::NotASerialPort);
    assert!(!Error::of(&error).unwrap().is_disconnected());

    let pty = Pty::new().unwrap();
    let port = SerialPort::open(pty.path(), 9600).await.unwrap();
    drop(pty);
    let error = fails(soon(port.read(&mut [0])).await, ErrorKind::BrokenPipe);
    assert!(Error::of(&error).unwrap().is_disconnected());
}
