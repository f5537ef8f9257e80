//! Terminal attributes. Here a speed is the plain number of bits per second.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::libc::{self, NCCS, speed_t};

use crate::Termios;
use crate::backend::unix::sys::errno::named;
use crate::backend::unix::sys::ioctl::requests;
use crate::backend::unix::sys::{Kind, rules};

requests! {
    IOSSIOSPEED: speed_t = nix::request_code_write!(b'T', 2, size_of::<speed_t>());
}

fn get(fd: BorrowedFd<'_>) -> io::Result<libc::termios> {
    let mut raw = MaybeUninit::zeroed();
    // SAFETY: the pointer is to room for one termios.
    let call = || Errno::result(unsafe { libc::tcgetattr(fd.as_raw_fd(), raw.as_mut_ptr()) });
    named("tcgetattr", call)?;
    // SAFETY: a termios is all numbers, and started as zeros.
    Ok(unsafe { raw.assume_init() })
}

// `speed_t` has 64 bits on macOS and 32 on FreeBSD.
#[allow(clippy::unnecessary_cast)]
pub(crate) fn termios(fd: BorrowedFd<'_>) -> io::Result<Termios> {
    let raw = get(fd)?;
    let mut control_chars = [0; 32];
    control_chars[..NCCS].copy_from_slice(&raw.c_cc);
    Ok(Termios {
        input_flags: raw.c_iflag,
        output_flags: raw.c_oflag,
        control_flags: raw.c_cflag,
        local_flags: raw.c_lflag,
        control_chars,
        input_speed: raw.c_ispeed as u32,
        output_speed: raw.c_ospeed as u32,
    })
}

/// Applies `termios` at once.
#[allow(clippy::unnecessary_cast)]
pub(crate) fn set_termios(fd: BorrowedFd<'_>, termios: &Termios, kind: Kind) -> io::Result<()> {
    let (output, input) = (termios.output_speed, termios.input_speed);
    let special = rules::needs_iossiospeed(rules::OS, kind.is_pty(), output, input)?;
    let mut raw = get(fd)?;
    raw.c_iflag = termios.input_flags;
    raw.c_oflag = termios.output_flags;
    raw.c_cflag = termios.control_flags;
    raw.c_lflag = termios.local_flags;
    raw.c_cc.copy_from_slice(&termios.control_chars[..NCCS]);
    // tcsetattr refuses a special rate, even the one in use, so it is given a standard one.
    raw.c_ospeed = if special { 9600 } else { output as speed_t };
    raw.c_ispeed = if special { 9600 } else { input as speed_t };
    // SAFETY: the termios is only read, and outlives the call.
    let call = || Errno::result(unsafe { libc::tcsetattr(fd.as_raw_fd(), libc::TCSANOW, &raw) });
    named("tcsetattr", call)?;
    if special {
        IOSSIOSPEED.call(fd, output as speed_t)?;
    }
    Ok(())
}
