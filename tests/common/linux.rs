//! What the tests on Linux share. The kernel is asked through libc, not through stopbit.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::libc;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use stopbit::SerialPort;

use super::{runtime, set};

pub async fn pair_with(settings: &str) -> (SerialPort, SerialPort) {
    let (port, far) = SerialPort::pair().unwrap();
    set(&port, settings).await;
    (port, far)
}

pub fn open_plainly(path: &Path) -> io::Result<File> {
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
    OpenOptions::new().read(true).write(true).custom_flags(flags).open(path)
}

/// Makes an ioctl whose argument is a pointer to `T`.
pub fn ioctl<T>(fd: &impl AsFd, request: libc::Ioctl, mut argument: T) -> io::Result<T> {
    // SAFETY: each caller pairs the request with the type that the kernel expects.
    let result = unsafe { libc::ioctl(fd.as_fd().as_raw_fd(), request, &raw mut argument) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(argument) }
}

pub fn kernel(fd: &impl AsFd) -> libc::termios2 {
    // SAFETY: a termios2 is all numbers.
    ioctl(fd, libc::TCGETS2, unsafe { std::mem::zeroed() }).unwrap()
}

/// Changes a terminal behind stopbit's back.
pub fn tamper(fd: &impl AsFd, edit: impl FnOnce(&mut libc::termios2)) {
    let mut termios = kernel(fd);
    edit(&mut termios);
    ioctl(fd, libc::TCSETS2, termios).unwrap();
}

/// The number of this process's descriptors that are open on `path`.
pub fn descriptors_on(path: &Path) -> usize {
    let links = fs::read_dir("/proc/self/fd").unwrap().flatten();
    links.filter(|link| fs::read_link(link.path()).is_ok_and(|target| target == path)).count()
}

/// Raises the limit on open descriptors, which is often 1024.
pub fn allow_descriptors(needed: u64) {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    assert!(hard >= needed, "this needs {needed} descriptors, and `ulimit -Hn` allows {hard}");
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(needed), hard).unwrap();
}

/// Runs `test` on a thread that is not root. Threads that it starts inherit that.
pub fn without_root(test: impl AsyncFnOnce() + Send + 'static) {
    let thread = std::thread::spawn(|| {
        if nix::unistd::geteuid().is_root() {
            // SAFETY: no pointers. Unlike the C library's wrapper, this changes one thread only.
            assert_eq!(unsafe { libc::syscall(libc::SYS_setresuid, 65534, 65534, 65534) }, 0);
        }
        runtime().block_on(test());
    });
    thread.join().unwrap();
}
