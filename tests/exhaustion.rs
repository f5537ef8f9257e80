//! Running out of descriptors or threads. One test, since the limits are the whole process's.

#![cfg(target_os = "linux")]

mod common;

use std::fs::File;
use std::io::ErrorKind;

use common::*;
use nix::libc::{EAGAIN, EMFILE};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use stopbit::{Error, Pty, SerialPort, Tty, discovery};

async fn limited(resource: Resource, limit: u64, test: impl Future<Output = ()>) {
    let (soft, hard) = getrlimit(resource).unwrap();
    setrlimit(resource, limit, hard).unwrap();
    test.await;
    setrlimit(resource, soft, hard).unwrap();
}

#[track_caller]
fn fails_with<T: std::fmt::Debug>(result: std::io::Result<T>, errno: i32) {
    let error = result.unwrap_err();
    assert_eq!(Error::of(&error).unwrap().raw_os_error(), Some(errno), "{error}");
    assert_ne!(error.kind(), ErrorKind::WouldBlock);
}

/// Root has no limit on threads.
#[test]
fn running_out_is_an_error_and_passes() {
    without_root(async || {
        let (spare, (port, far)) = (Pty::new().unwrap(), SerialPort::pair().unwrap());
        limited(Resource::RLIMIT_NPROC, 0, async {
            fails_with(SerialPort::open(spare.path(), 9600).await, EAGAIN);
            fails_with(Tty::open(spare.path(), 9600), EAGAIN);
            fails_with(discovery::list().await, EAGAIN);
        })
        .await;
        limited(Resource::RLIMIT_NOFILE, 64, async {
            let _all = Vec::from_iter(std::iter::from_fn(|| File::open("/dev/null").ok()));
            fails_with(SerialPort::open(spare.path(), 9600).await, EMFILE);
            fails_with(Pty::new(), EMFILE);
            fails_with(discovery::list().await, EMFILE);
            fails_with(discovery::Watcher::new(), EMFILE);
            fails_with(port.send_break().await, EMFILE);
            far.write_all(b"kept").await.unwrap();
            let mut buf = Vec::new();
            fails_with(port.read_until_idle(&mut buf, DEADLINE, 100).await, EMFILE);
            assert_eq!(buf, b"kept");
            soon(port.write_all(b"x")).await.unwrap();
            port.close().await.unwrap();
        })
        .await;
        SerialPort::open(spare.path(), 9600).await.unwrap();
    });
}
