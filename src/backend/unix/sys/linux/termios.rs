//! Terminal attributes through the kernel's own ioctls, which carry any speed.
//!
//! qemu-user, WSL 1, older gVisor and Android's policy for apps lack TCGETS2 and TCSETS2. There the
//! older TCGETS and TCSETS are used, which carry only the standard speeds.

use std::io;
use std::os::fd::BorrowedFd;

use crate::backend::unix::sys::Kind;
use crate::backend::unix::sys::errno::optional;
use crate::backend::unix::sys::ioctl::requests;
use crate::backend::unix::sys::rules::{SpeedCodes, is_standard};
use crate::{Error, Termios};

#[cfg(any(target_arch = "sparc", target_arch = "sparc64"))]
compile_error!("stopbit does not know SPARC's speed codes");

const POWERPC: bool = cfg!(any(target_arch = "powerpc", target_arch = "powerpc64"));
const MIPS: bool = cfg!(any(
    target_arch = "mips",
    target_arch = "mips32r6",
    target_arch = "mips64",
    target_arch = "mips64r6"
));

const CODES: SpeedCodes = if POWERPC { SpeedCodes::POWERPC } else { SpeedCodes::GENERIC };
const NCCS: usize = if MIPS { 23 } else { 19 };
/// Where `c_cc` starts in `Raw::chars`: `c_line` comes before it, or on PowerPC after.
const FIRST: usize = if POWERPC { 0 } else { 1 };

/// `struct termios2`. PowerPC has none, as its `struct termios` holds the speeds already.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Raw {
    iflag: u32,
    oflag: u32,
    cflag: u32,
    lflag: u32,
    chars: [u8; NCCS + 1],
    ispeed: u32,
    ospeed: u32,
}

requests! {
    TCGETS2: Raw = if POWERPC {
        nix::request_code_read!(b't', 19, size_of::<Raw>())
    } else {
        nix::request_code_read!(b'T', 0x2a, size_of::<Raw>())
    };
    TCSETS2: Raw = if POWERPC {
        nix::request_code_write!(b't', 20, size_of::<Raw>())
    } else {
        nix::request_code_write!(b'T', 0x2b, size_of::<Raw>())
    };
    // `struct termios` is `Raw` without the speeds at its end, so these two leave those alone.
    TCGETS: Raw = nix::libc::TCGETS;
    TCSETS: Raw = nix::libc::TCSETS;
}

/// Returns the attributes, and whether the system has the calls that carry any speed.
fn get(fd: BorrowedFd<'_>) -> io::Result<(Raw, bool)> {
    if POWERPC {
        return Ok((TCGETS2.get(fd)?, true));
    }
    match optional(TCGETS2.get(fd))? {
        Some(raw) => Ok((raw, true)),
        None => Ok((TCGETS.get(fd)?, false)),
    }
}

const _: () = assert!(size_of::<Raw>() == if MIPS { 48 } else { 44 });

pub(crate) fn termios(fd: BorrowedFd<'_>) -> io::Result<Termios> {
    let (raw, _) = get(fd)?;
    let (output_speed, input_speed) = CODES.decode(raw.cflag, raw.ospeed, raw.ispeed);
    let mut control_chars = [0; 32];
    control_chars[..NCCS].copy_from_slice(&raw.chars[FIRST..][..NCCS]);
    Ok(Termios {
        input_flags: raw.iflag,
        output_flags: raw.oflag,
        control_flags: raw.cflag & !CODES.bits(),
        local_flags: raw.lflag,
        control_chars,
        input_speed,
        output_speed,
    })
}

/// Applies `termios` at once.
pub(crate) fn set_termios(fd: BorrowedFd<'_>, termios: &Termios, _: Kind) -> io::Result<()> {
    if termios.control_flags & CODES.bits() != 0 {
        return Err(
            Error::invalid("control_flags has speed bits; set the speed fields instead").into()
        );
    }
    let (mut raw, any_speed) = get(fd)?;
    raw.iflag = termios.input_flags;
    raw.oflag = termios.output_flags;
    raw.cflag = termios.control_flags | CODES.encode(termios.output_speed, termios.input_speed);
    raw.lflag = termios.local_flags;
    raw.chars[FIRST..][..NCCS].copy_from_slice(&termios.control_chars[..NCCS]);
    raw.ispeed = termios.input_speed;
    raw.ospeed = termios.output_speed;
    if any_speed && optional(TCSETS2.call(fd, raw))?.is_some() {
        return Ok(());
    }
    if let Some(speed) = [raw.ospeed, raw.ispeed].into_iter().find(|&speed| !is_standard(speed)) {
        let why = format!(
            "a baud_rate of {speed} needs TCSETS2, which this system lacks; a standard speed works"
        );
        return Err(Error::unsupported(why).into());
    }
    TCSETS.call(fd, raw).map(drop)
}
