//! Signals, the user's terminal and child processes on Unix.

use std::fs::File;
use std::future::poll_fn;
use std::io::{self, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus};
use std::task::Poll;

use nix::libc::{self, c_int};
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd::Pid;
use tokio::io::AsyncWrite;
use tokio::process::{Child, Command};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Signals that no longer end the process, from the moment that this is made.
pub struct Signals(Vec<(c_int, Signal)>);

impl Signals {
    /// Catches SIGINT and SIGTERM, and SIGHUP unless it is ignored, as it is under `nohup`.
    pub fn stop_requests() -> io::Result<Self> {
        let hang_up = (!is_ignored(libc::SIGHUP)).then_some(libc::SIGHUP);
        Self::catch([libc::SIGINT, libc::SIGTERM].into_iter().chain(hang_up))
    }

    /// Catches all that would end the process, for a command that must restore the terminal.
    pub fn all_fatal() -> io::Result<Self> {
        use libc::{SIGABRT, SIGALRM, SIGHUP, SIGINT, SIGPROF, SIGQUIT};
        use libc::{SIGTERM, SIGUSR1, SIGUSR2, SIGVTALRM, SIGXCPU, SIGXFSZ};
        Self::catch([
            SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM, SIGPROF,
            SIGXCPU, SIGXFSZ, SIGABRT,
        ])
    }

    fn catch(numbers: impl IntoIterator<Item = c_int>) -> io::Result<Self> {
        let listen = |number| Ok((number, signal(SignalKind::from_raw(number))?));
        numbers.into_iter().map(listen).collect::<io::Result<_>>().map(Self)
    }

    /// Waits for a signal, and returns the exit code that a shell would report for it.
    pub async fn recv(&mut self) -> ExitCode {
        poll_fn(|cx| {
            for (number, signal) in &mut self.0 {
                if signal.poll_recv(cx).is_ready() {
                    return Poll::Ready(ExitCode::from(128 + *number as u8));
                }
            }
            Poll::Pending
        })
        .await
    }
}

fn is_ignored(number: c_int) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: with no new action, sigaction(2) only fills in `action`, which outlives the call.
    unsafe { libc::sigaction(number, std::ptr::null(), action.as_mut_ptr()) };
    // SAFETY: all zeros are a valid `sigaction`, and so is what the call wrote.
    unsafe { action.assume_init() }.sa_sigaction == libc::SIG_IGN
}

/// Waits for keys, and returns the bytes of one read. `None` means that the terminal has gone.
pub fn read_keys() -> Option<Vec<u8>> {
    let mut keys = vec![0; 4096];
    loop {
        match io::stdin().read(&mut keys) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Ok(0) | Err(_) => return None,
            Ok(count) => return Some(keys[..count].to_vec()),
        }
    }
}

/// `io::stdout` would split each write at its last line ending.
pub fn unbuffered_stdout() -> io::Result<Box<dyn Write + Send>> {
    Ok(Box::new(File::from(io::stdout().as_fd().try_clone_to_owned()?)))
}

/// Puts the user's terminal back when dropped, so also after an error or a panic.
pub struct RawMode(Termios);

impl RawMode {
    pub fn enter() -> io::Result<Self> {
        let before = tcgetattr(io::stdin())?;
        let mut raw = before.clone();
        cfmakeraw(&mut raw);
        // Devices that end their lines with a bare LF are then readable too.
        raw.output_flags = before.output_flags;
        tcsetattr(io::stdin(), SetArg::TCSANOW, &raw)?;
        Ok(Self(before))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &self.0);
    }
}

pub fn shell(command_line: &str) -> Command {
    let mut command = Command::new("sh");
    // The shell would not pass a signal on, so `ask_to_end` needs a group to send it to.
    command.arg("-c").arg(command_line).process_group(0);
    command
}

/// Our copy of the end of a pipe from which a child reads.
pub struct UnreadInput(File);

impl UnreadInput {
    /// Returns what is left in the pipe. The writing end must have been dropped.
    pub fn take(mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = self.0.read_to_end(&mut bytes);
        bytes
    }
}

/// Starts `command` with a pipe as its standard input, and returns both ends of that too.
pub fn spawn_with_input(
    mut command: Command,
) -> io::Result<(Child, Box<dyn AsyncWrite + Unpin>, UnreadInput)> {
    let (writer, reader) = tokio::net::unix::pipe::pipe()?;
    let reader = reader.into_blocking_fd()?;
    let child = command.stdin(reader.try_clone()?).spawn()?;
    Ok((child, Box::new(writer), UnreadInput(reader.into())))
}

/// Sends SIGTERM to a child of ours, and to its process group if it leads one.
pub fn ask_to_end(id: u32) {
    use nix::sys::signal::{SIGTERM, kill, killpg};
    let pid = Pid::from_raw(id as i32);
    let _ = killpg(pid, SIGTERM).or_else(|_| kill(pid, SIGTERM));
}

/// Returns the code that a shell would report.
pub fn exit_code(status: ExitStatus) -> ExitCode {
    ExitCode::from(status.code().or(status.signal().map(|number| 128 + number)).unwrap_or(1) as u8)
}
