//! Systems that run Linux programs but lack some ioctls. `hw-tests` does the same on real drivers.

#![cfg(target_os = "linux")]

use std::io::ErrorKind;

use nix::libc::{self, Ioctl};
use stopbit::{Pty, Reason, SerialPort};

use crate::common::seccomp::without_ioctls;
use crate::common::*;

const TERMIOS2: [Ioctl; 2] = [libc::TCGETS2, libc::TCSETS2];

/// qemu-user gives the first two, WSL 1 the third, and Android's SELinux policy the last.
const ERRNOS: [i32; 4] = [libc::ENOTTY, libc::ENOSYS, libc::EINVAL, libc::EACCES];

#[test]
fn without_termios2_the_standard_speeds_work_and_others_are_unsupported() {
    for errno in ERRNOS {
        without_ioctls(&TERMIOS2, errno, async || {
            let pty = Pty::new().unwrap();
            let port = SerialPort::open(pty.path(), 115_200).await.unwrap();
            assert_eq!(pty.settings().unwrap().baud_rate, 115_200);
            port.write_all(b"\r\n").await.unwrap();
            assert_eq!(take(&pty, 2).await, b"\r\n");

            let error = fails(port.set_baud_rate(250_000).await, ErrorKind::Unsupported);
            assert!(error.to_string().contains("250000 needs TCSETS2"), "{error}");
            assert_eq!(pty.settings().unwrap().baud_rate, 115_200);
        });
    }
}

#[test]
fn a_pty_works_and_hangs_up_with_only_the_oldest_calls() {
    use libc::{TCSBRK, TIOCEXCL, TIOCGDEV, TIOCGETD, TIOCGEXCL, TIOCGPKT, TIOCOUTQ};
    let newer = [TIOCGDEV, TIOCGPKT, TIOCGEXCL, TIOCGETD, TIOCEXCL, TIOCOUTQ, TCSBRK];
    for errno in ERRNOS {
        without_ioctls(&[&TERMIOS2[..], &newer].concat(), errno, async || {
            let (port, far) = pair_with("300 7E1").await;
            stress::stream(&far, &port, 1, 20_000).await;
            port.write_all(b"x").await.unwrap();
            soon(port.drain()).await.unwrap();
            assert_eq!(take(&far, 1).await, b"x");
            drop(far);
            fails(soon(port.drain()).await, ErrorKind::BrokenPipe);

            let (port, far) = SerialPort::pair().unwrap();
            port.write_all(b"y").await.unwrap();
            soon(port.close()).await.unwrap();
            assert_eq!(take(&far, 1).await, b"y");
            fails(far.write(b"z").await, ErrorKind::BrokenPipe);
        });
    }
}

#[test]
fn an_error_names_the_call_that_failed() {
    without_ioctls(&[libc::FIONREAD], libc::ENOTTY, async || {
        let (port, _far) = pair_with("9600").await;
        let error = fails(port.input_queued(), ErrorKind::Unsupported);
        assert!(error.to_string().contains("FIONREAD"), "{error}");
    });
}

#[tokio::test]
async fn a_line_that_a_pty_lacks_is_refused_by_name_unless_verification_is_off() {
    let pty = Pty::new().unwrap();
    let (mut dtr, mut rts) = (SerialPort::builder(), SerialPort::builder());
    for (name, options) in [("DTR", dtr.dtr(true)), ("RTS", rts.rts(false))] {
        let error = fails(options.open(pty.path()).await, ErrorKind::Unsupported);
        assert!([name, "verify(false)"].iter().all(|word| error.to_string().contains(word)));
        let reason = stopbit::Error::of(&error).unwrap().reason();
        assert!(matches!(reason, Reason::Refused { field, .. } if *field == name.to_lowercase()));
        options.verify(false).open(pty.path()).await.unwrap();
    }
}
