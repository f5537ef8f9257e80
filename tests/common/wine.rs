//! COM ports under Wine, from `hw-tests/wine/cables.py`.

use std::io::{Read, Write};
use std::net::TcpStream;

/// Why what needs these ports does not run in a plain `cargo test`.
pub const ABSENT: &str = "its COM ports come from `hw-tests/run wine`";

/// Where to ask for ports, if this was started by `hw-tests/wine/start`.
pub fn cables() -> Option<String> {
    std::env::var("STOPBIT_CABLES").ok()
}

fn ask(request: &[&str]) -> (String, TcpStream) {
    let mut socket = TcpStream::connect(cables().expect(ABSENT)).unwrap();
    socket.set_nodelay(true).unwrap();
    socket.write_all((request.join("\t") + "\n").as_bytes()).unwrap();
    // One byte at a time, since the port's own may follow.
    let (mut answer, mut byte) = (String::new(), [0]);
    loop {
        socket.read_exact(&mut byte).unwrap();
        match byte {
            [b'\n'] => return (answer, socket),
            [byte] => answer.push(byte.into()),
        }
    }
}

fn for_tokio(socket: TcpStream) -> tokio::net::TcpStream {
    socket.set_nonblocking(true).unwrap();
    tokio::net::TcpStream::from_std(socket).unwrap()
}

/// Starts a program on a console, and returns its keyboard and screen. That ends with `exit` and
/// the status.
pub fn console(command: &[&str]) -> tokio::net::TcpStream {
    for_tokio(ask(&[&["console"], command].concat()).1)
}

/// A COM port on a pty. It is unplugged when this is dropped.
pub struct Com {
    pub name: String,
    /// The far end of its cable, which blocks.
    pub far: TcpStream,
}

impl Com {
    pub fn new() -> Self {
        Self::from_request(&["plug"])
    }

    /// Under the name of one that has been unplugged.
    pub fn again(name: &str) -> Self {
        Self::from_request(&["plug", name])
    }

    /// With a loopback plug.
    pub fn looped() -> Self {
        Self::from_request(&["loop"])
    }

    fn from_request(request: &[&str]) -> Self {
        let (name, far) = ask(request);
        Self { name, far }
    }

    /// The far end for tokio, after which `far` no longer blocks.
    pub fn async_far(&self) -> tokio::net::TcpStream {
        for_tokio(self.far.try_clone().unwrap())
    }

    /// The pty's speed.
    pub fn speed(&self) -> u32 {
        ask(&["speed", &self.name]).0.parse().unwrap()
    }

    /// How many times Wine has the pty open.
    pub fn handles(&self) -> usize {
        ask(&["handles", &self.name]).0.parse().unwrap()
    }
}

impl Drop for Com {
    fn drop(&mut self) {
        ask(&["unplug", &self.name]);
    }
}
