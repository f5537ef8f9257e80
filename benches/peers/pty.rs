//! The contenders on a pty.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll};

use nix::sys::termios::{SetArg, cfmakeraw, tcdrain, tcgetattr, tcsetattr};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::contenders::Port;

pub const NAMES: [&str; 4] = ["stopbit", "tokio-serial", "serial2-tokio", "blocking floor"];
#[cfg(target_os = "linux")]
pub const FLOOR: usize = 3;
pub const ROUNDS: usize = 400;

pub type Far = File;

/// A pty whose far end is a plain blocking file.
pub struct Line {
    pub far: Far,
    pub path: PathBuf,
    _slave: OwnedFd,
}

impl Line {
    pub fn new() -> Self {
        let pty = nix::pty::openpty(None, None).unwrap();
        let mut termios = tcgetattr(&pty.slave).unwrap();
        cfmakeraw(&mut termios);
        tcsetattr(&pty.slave, SetArg::TCSANOW, &termios).unwrap();
        Self {
            far: pty.master.into(),
            path: nix::unistd::ttyname(&pty.slave).unwrap(),
            _slave: pty.slave,
        }
    }

    pub async fn open(&self, contender: usize) -> Box<dyn Port> {
        match contender {
            0 => Box::new(stopbit::SerialPort::open(&self.path, 115_200).await.unwrap()),
            1 => {
                let options = tokio_serial::new(self.path.to_str().unwrap(), 115_200);
                Box::new(tokio_serial::SerialStream::open(&options).unwrap())
            }
            2 => Box::new(serial2_tokio::SerialPort::open(&self.path, 115_200).unwrap()),
            _ => {
                let mut options = File::options();
                let file = options
                    .read(true)
                    .write(true)
                    .custom_flags(nix::libc::O_NOCTTY)
                    .open(&self.path);
                Box::new(Blocking(file.unwrap()))
            }
        }
    }
}

/// Blocking calls that never return `Pending`, so the runtime plays no part.
struct Blocking(File);

impl AsyncRead for Blocking {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.read(buf.initialize_unfilled()).map(|count| buf.advance(count)))
    }
}

impl AsyncWrite for Blocking {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Poll::Ready(self.0.write(buf))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(tcdrain(&self.0)?))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}
