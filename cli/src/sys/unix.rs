//! Signals and the user's terminal on Unix.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::process::ExitCode;
use std::task::Poll;

use nix::libc::{self, c_int};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Signals that no longer end the process, from the moment that this is made.
pub struct Signals(Vec<(c_int, Signal)>);

impl Signals {
    /// Catches SIGINT and SIGTERM, and SIGHUP unless it is ignored, as it is under `nohup`.
    pub fn stop_requests() -> io::Result<Self> {
        let hang_up = (!is_ignored(libc::SIGHUP)).then_some(libc::SIGHUP);
        Self::catch([libc::SIGINT, libc::SIGTERM].into_iter().chain(hang_up))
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
