//! Running a program with a port as its standard input and output, for `exec` and `term`.
//!
//! The program gets pipes and not the port's descriptor. So it works on every back end, and it
//! cannot change the port's settings or be confused by a non-blocking descriptor, as lrzsz is.

use std::cell::Cell;
use std::io::{self, ErrorKind};
use std::pin::pin;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use futures_util::future::{FutureExt, join};
use stopbit::SerialPort;
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::process::{Child, ChildStdout, Command};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::sys::{self, UnreadInput};

/// How long a program gets to end once it is asked to, or once the port has gone.
const TIME_TO_END: Duration = Duration::from_secs(2);

pub struct PortChild {
    child: Child,
    input: Box<dyn AsyncWrite + Unpin>,
    unread: UnreadInput,
}

pub struct Ended {
    /// An error is the port's.
    pub status: io::Result<ExitStatus>,
    /// What the device sent and the program did not read.
    pub unread: Vec<u8>,
}

impl PortChild {
    /// The program keeps our standard error. It is killed if this is dropped.
    pub fn spawn(mut command: Command) -> io::Result<Self> {
        command.stdout(Stdio::piped()).kill_on_drop(true);
        let (child, input, unread) = sys::spawn_with_input(command)?;
        Ok(Self { child, input, unread })
    }

    /// Carries bytes until the program has ended and the port has taken its output. When `stop`
    /// completes, the program is asked to end, and then killed.
    pub async fn run(self, port: &SerialPort, stop: impl Future<Output = ()>) -> Ended {
        let Self { mut child, input, unread } = self;
        let output = child.stdout.take().expect("it is piped");
        // Once the child has been reaped, its id may be another process's.
        let id = Cell::new(child.id());
        let (mut undelivered, mut failure, port_failed) = (Vec::new(), None, Notify::new());
        let status = {
            let receive = async {
                failure = Some(receive(port, input, &mut undelivered).await);
                port_failed.notify_one();
                std::future::pending().await
            };
            let wait = child.wait().inspect(|_| id.set(None));
            let mut work = pin!(async {
                tokio::select! {
                    biased;
                    (sent, status) = join(send(output, port), wait) => sent.and(status),
                    never = receive => never,
                }
            });
            let finished = tokio::select! {
                status = &mut work => Some(status),
                () = port_failed.notified() => None,
                () = stop => {
                    id.get().into_iter().for_each(sys::ask_to_end);
                    None
                }
            };
            match finished {
                Some(status) => Some(status),
                None => timeout(TIME_TO_END, work).await.ok(),
            }
        };
        let status = match status {
            Some(status) => status,
            None => child.kill().await.and(child.wait().await),
        };
        Ended { status: failure.map_or(status, Err), unread: [unread.take(), undelivered].concat() }
    }
}

/// Returns the error that ends the port's input. Dropping `input` then gives the program its EOF.
async fn receive(
    port: &SerialPort,
    mut input: impl AsyncWrite + Unpin,
    undelivered: &mut Vec<u8>,
) -> io::Error {
    loop {
        undelivered.reserve(4096);
        match port.read_buf(undelivered).await {
            // A break or a damaged byte is a gap, which the program's protocol must deal with.
            Err(error) if error.kind() != ErrorKind::InvalidData => return error,
            _ => {}
        }
        while !undelivered.is_empty() {
            match input.write(undelivered).await {
                Ok(count) => drop(undelivered.drain(..count)),
                // The program has closed its input, so the rest stays in the port.
                Err(_) => return port.disconnected().await,
            }
        }
    }
}

async fn send(mut output: ChildStdout, port: &SerialPort) -> io::Result<()> {
    let mut buffer = [0; 4096];
    loop {
        match output.read(&mut buffer).await? {
            0 => return Ok(()),
            count => port.write_all(&buffer[..count]).await?,
        }
    }
}
