//! Starting and stopping the built command. `common::program` follows what it prints.

// Each system's tests use their own part of this.
#![allow(dead_code)]

use std::ffi::OsStr;
use std::process::Stdio;

use tokio::process::Command;

pub const STOPBIT: &str = env!("CARGO_BIN_EXE_stopbit");

/// Returns the command with no input and piped output. It is killed when its `Child` is dropped.
pub fn stopbit(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut command = Command::new(STOPBIT);
    command.args(arguments).kill_on_drop(true);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[cfg(unix)]
pub fn send_signal(child: &tokio::process::Child, signal: nix::sys::signal::Signal) {
    let pid = nix::unistd::Pid::from_raw(child.id().expect("it has ended") as i32);
    nix::sys::signal::kill(pid, signal).unwrap();
}

/// Sends SIGTERM, and returns the exit code.
#[cfg(unix)]
pub async fn terminate(child: &mut tokio::process::Child) -> Option<i32> {
    send_signal(child, nix::sys::signal::Signal::SIGTERM);
    crate::common::soon(child.wait()).await.unwrap().code()
}
