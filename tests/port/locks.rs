#![cfg(target_os = "linux")]

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;

use nix::fcntl::{Flock, FlockArg};
use nix::libc;
use stopbit::{Pty, SerialPort};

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

#[test]
fn a_refused_user_is_told_which_group_to_join() {
    without_root(async || {
        let pty = Pty::new().unwrap();
        fs::set_permissions(pty.path(), Permissions::from_mode(0o060)).unwrap();
        let gid = nix::sys::stat::stat(pty.path()).unwrap().st_gid;
        let group = nix::unistd::Group::from_gid(gid.into())
            .unwrap()
            .map_or(gid.to_string(), |group| group.name);
        let error = fails(SerialPort::open(pty.path(), 9600).await, ErrorKind::PermissionDenied);
        assert!(error.to_string().contains(&format!("usermod -aG {group} ")), "{error}");
    });
}
