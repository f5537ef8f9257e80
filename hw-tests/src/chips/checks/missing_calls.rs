//! Real drivers behind a seccomp filter, which plays a system that lacks some ioctls.

use std::io::ErrorKind;

use nix::libc::{self, TCGETS2, TCSBRK, TCSETS2, TIOCEXCL, TIOCGEXCL, TIOCOUTQ};

use super::steps::*;
use crate::chips::model::{Adapter, Model};
use crate::common::seccomp::without_ioctls;
use crate::common::*;

/// TCSBRK is tcdrain. WSL 1 and a PCIe modem's AT port lack these.
async fn a_drain_and_a_close_wait_for_the_line_with_what_there_is(model: Model) {
    let all = [TCGETS2, TCSETS2, TIOCEXCL, TIOCOUTQ, TCSBRK];
    for missing in [&all[..], &[TIOCEXCL], &[TIOCOUTQ], &[TCSBRK]] {
        let adapter = Adapter::plug(model);
        without_ioctls(missing, libc::ENOTTY, async || {
            let port = options("4800").open(adapter.path()).await.unwrap();
            fails(options("4800").open(adapter.path()).await, ErrorKind::ResourceBusy);
            let sent = || adapter.with(|uart| uart.wire.len());
            port.write_all(&noise(1, 200)).await.unwrap();
            soon(port.drain()).await.unwrap();
            assert!(sent() > 150, "without {missing:x?}, a drain ended after {} bytes", sent());
            port.write_all(&noise(2, 100)).await.unwrap();
            soon(port.close()).await.unwrap();
            assert!(sent() > 250, "without {missing:x?}, a close ended after {} bytes", sent());
        });
    }
}

/// macOS cannot be asked for TIOCEXCL, and fails a second one with EBUSY.
async fn a_second_tiocexcl_that_fails_is_someone_elses_lock(model: Model) {
    let adapter = Adapter::plug(model);
    without_ioctls(&[TIOCEXCL, TIOCGEXCL], libc::EBUSY, async || {
        fails(options("9600").open(adapter.path()).await, ErrorKind::ResourceBusy);
        options("9600").ignore_locks(true).open(adapter.path()).await.unwrap();
    });
}

checks! {
    a_drain_and_a_close_wait_for_the_line_with_what_there_is: [Cp2102, Ch340],
    a_second_tiocexcl_that_fails_is_someone_elses_lock: [Ch340],
}
