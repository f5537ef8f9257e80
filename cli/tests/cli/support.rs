//! Starting and stopping the built command. `common::program` follows what it prints.

// Each system's tests use their own part of this.
#![allow(dead_code)]

use std::ffi::OsStr;

use tokio::process::Command;

pub const STOPBIT: &str = env!("CARGO_BIN_EXE_stopbit");

pub fn stopbit(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut command = crate::common::program::program(STOPBIT);
    command.args(arguments);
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

/// Starts a command that makes ptys, and waits until its `links` are there.
#[cfg(unix)]
pub async fn start_with_links(
    command: &mut Command,
    links: &[&std::path::Path],
) -> tokio::process::Child {
    let child = command.spawn().unwrap();
    crate::common::eventually("the links are there", || links.iter().all(|link| link.exists()))
        .await;
    child
}

/// Waits for the end, and returns the exit code, the standard output and the standard error.
pub async fn outcome(child: tokio::process::Child) -> (Option<i32>, Vec<u8>, String) {
    let output = crate::common::soon(child.wait_with_output()).await.unwrap();
    (output.status.code(), output.stdout, String::from_utf8(output.stderr).unwrap())
}
