//! The user's terminal on Unix.

use std::io::{self, Read};

use futures_util::future::select_all;
use nix::libc::{self, SIGABRT, SIGALRM, SIGHUP, SIGINT, SIGPROF, SIGQUIT};
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use tokio::signal::unix::{SignalKind, signal};

/// From now on, what would end the process ends this future instead, with the exit code for it.
pub fn catch_signals() -> io::Result<impl Future<Output = u8>> {
    use libc::{SIGTERM, SIGUSR1, SIGUSR2, SIGVTALRM, SIGXCPU, SIGXFSZ};
    let mut signals = Vec::new();
    for number in [
        SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM, SIGPROF, SIGXCPU,
        SIGXFSZ, SIGABRT,
    ] {
        let mut stream = signal(SignalKind::from_raw(number))?;
        signals.push(Box::pin(async move { stream.recv().await.map_or(0, |()| number) }));
    }
    Ok(async { 128 + select_all(signals).await.0 as u8 })
}

/// Waits for a key's next byte. `None` means that the terminal has gone.
pub fn read_key() -> Option<u8> {
    io::stdin().lock().bytes().next()?.ok()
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
