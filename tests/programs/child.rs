use std::io::ErrorKind;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;

use nix::sys::signal::{SigHandler, Signal, signal};
use stopbit::Pty;
use tokio::io::AsyncReadExt;

use crate::common::*;

fn shell(script: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", script]);
    command
}

#[tokio::test]
async fn the_pty_is_the_childs_terminal_and_stty_sees_our_settings() {
    let pty = Pty::new().unwrap();
    set(&pty, "57600 8N2 rtscts ixoff icrnl erase=0x08").await;
    let (mut port, mut child) =
        pty.spawn(shell("read word; echo $word >/dev/tty; stty -a")).unwrap();
    port.write_all(b"hello\r").await.unwrap();
    let mut output = Vec::new();
    fails(soon(port.read_to_end(&mut output)).await, ErrorKind::BrokenPipe);
    assert!(child.wait().unwrap().success());
    let output = String::from_utf8(output).unwrap().replace('\n', " ");
    for part in [
        "hello ",
        "speed 57600 ",
        " cstopb ",
        " crtscts ",
        " -ixon ",
        " ixoff ",
        " -echo ",
        "erase = ^H",
    ] {
        assert!(output.contains(part), "no {part:?} in {output}");
    }
}

#[tokio::test]
async fn dropping_our_end_hangs_the_child_up() {
    let mut command = shell("echo ready; exec sleep 30");
    // Tests that run under `nohup` would hand down an ignored SIGHUP.
    // SAFETY: no handler is set, and the old one is not used.
    let heed = || Ok(unsafe { signal(Signal::SIGHUP, SigHandler::SigDfl) }.map(drop)?);
    // SAFETY: signal is safe to call between fork and exec.
    unsafe { command.pre_exec(heed) };
    let (port, mut child) = Pty::new().unwrap().spawn(command).unwrap();
    take_through(&port, "ready").await;
    drop(port);
    assert_eq!(child.wait().unwrap().signal(), Some(nix::libc::SIGHUP));
}

#[tokio::test]
async fn a_missing_program_is_named() {
    let error =
        fails(Pty::new().unwrap().spawn(Command::new("/no-such-program")), ErrorKind::NotFound);
    assert!(error.to_string().contains("no-such-program"), "{error}");
}

/// A session leader takes the first terminal that it opens as its own, unless it says not to.
#[tokio::test]
async fn opening_a_port_never_makes_it_the_controlling_terminal() {
    let pty = Pty::new().unwrap();
    let mut command = program::example("gps");
    // SAFETY: setsid is safe to call between fork and exec.
    unsafe { command.pre_exec(|| Ok(nix::unistd::setsid().map(drop)?)) };
    let _gps = command.arg(pty.path()).arg("300").spawn().unwrap();
    eventually("it is open", || kernel(&*pty).c_ospeed == 300).await;
    assert!(nix::sys::termios::tcgetsid(&*pty).is_err());
}
