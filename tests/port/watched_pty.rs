//! A pty that tells what its user does. The user here is plain system calls.

#![cfg(target_os = "linux")]

use std::io::{Read, Write};
use std::sync::Arc;

use nix::libc;
use stopbit::{PtyChange, WatchedPty};

use crate::common::*;

async fn next(pty: &WatchedPty) -> PtyChange {
    soon(pty.changed()).await.unwrap()
}

fn set_speed(user: &std::fs::File, speed: u32) {
    tamper(user, |termios| {
        termios.c_cflag = termios.c_cflag & !(libc::CBAUD | libc::CIBAUD) | libc::BOTHER;
        (termios.c_ispeed, termios.c_ospeed) = (speed, speed);
    });
}

#[tokio::test]
async fn a_waiting_task_is_woken_by_each_change_of_settings() {
    let pty = Arc::new(WatchedPty::new().unwrap());
    let user = open_plainly(pty.path()).unwrap();
    assert_eq!(next(&pty).await, PtyChange::Opened);
    for speed in [300, 74_880, 115_200] {
        let watcher = pty.clone();
        let mut waiting = tokio::spawn(async move { watcher.changed().await.unwrap() });
        stays_pending(&mut waiting).await;
        set_speed(&user, speed);
        let change = soon(waiting).await.unwrap();
        assert!(
            matches!(&change, PtyChange::Configured(to) if to.baud_rate == speed),
            "{change:?}"
        );
    }
}

#[tokio::test]
async fn only_the_first_open_and_the_last_close_count() {
    let pty = WatchedPty::new().unwrap();
    assert!(!pty.is_open().unwrap());
    // Nothing is read between these, so inotify would merge their events.
    let [first, second, third] = [(); 3].map(|()| open_plainly(pty.path()).unwrap());
    set_speed(&first, 1200);
    drop((first, second));
    assert_eq!(next(&pty).await, PtyChange::Opened);
    assert!(matches!(next(&pty).await, PtyChange::Configured(_)));
    (&third).write_all(b"data is no change").unwrap();
    stays_pending(pty.changed()).await;
    assert!(pty.is_open().unwrap());

    drop(third);
    assert_eq!(next(&pty).await, PtyChange::Closed);
    drop(open_plainly(pty.path()).unwrap());
    assert_eq!([next(&pty).await, next(&pty).await], [PtyChange::Opened, PtyChange::Closed]);
}

#[tokio::test]
async fn asking_whether_it_is_open_does_not_rob_a_waiting_task() {
    let pty = Arc::new(WatchedPty::new().unwrap());
    let watcher = pty.clone();
    let mut waiting = tokio::spawn(async move { watcher.changed().await.unwrap() });
    stays_pending(&mut waiting).await;
    stays_pending(pty.opened()).await;
    let user = open_plainly(pty.path()).unwrap();
    soon(pty.opened()).await.unwrap();
    assert_eq!(soon(waiting).await.unwrap(), PtyChange::Opened);

    stays_pending(pty.closed()).await;
    soon(async { tokio::join!(biased; pty.closed(), async { drop(user) }).0 }).await.unwrap();
    assert_eq!(next(&pty).await, PtyChange::Closed);
}

#[tokio::test]
async fn the_next_user_finds_no_old_lock_and_need_find_no_old_input() {
    let pty = WatchedPty::new().unwrap();
    let user = open_plainly(pty.path()).unwrap();
    ioctl(&user, libc::TIOCEXCL, 0).unwrap();
    pty.write_all(b"old").await.unwrap();
    eventually("it has arrived", || pty.unread_len().unwrap() == 3).await;
    drop(user);
    while next(&pty).await != PtyChange::Closed {}
    pty.discard_unread().unwrap();

    let mut user = open_plainly(pty.path()).unwrap();
    assert_eq!(ioctl(&user, libc::TIOCGEXCL, 1).unwrap(), 0);
    fails(user.read(&mut [0]), std::io::ErrorKind::WouldBlock);
}
