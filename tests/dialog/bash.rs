//! `Console::run` against bash, whose line editor wraps or scrolls the echo of a long command.

use std::process::Command;

use stopbit::Pty;
use stopbit::dialog::{Console, Pace};

use crate::common::*;

#[tokio::test]
#[ignore = "needs bash: hw-tests/run dialog"]
async fn the_echo_is_found_wherever_the_line_wraps() {
    for terminal in ["xterm", "vt100", "dumb"] {
        let (pty, mut bash) = (Pty::new().unwrap(), Command::new("bash"));
        set(&pty, "9600 echo icrnl onlcr").await;
        bash.arg("--norc").env_clear().envs([("TERM", terminal), ("COLUMNS", "40"), ("PS1", "$ ")]);
        let (port, mut bash) = pty.spawn(bash).unwrap();
        let mut console = Console::new(port);
        console.expect(["$ "], DEADLINE).await.unwrap();
        for pace in [Pace::new(), Pace::new().wait_for_echo(DEADLINE)] {
            console.set_pace(pace);
            for length in 0..90 {
                let text = String::from_iter(('a'..='z').cycle().take(length));
                let output = console.run(format!("echo {text}"), "$ ", DEADLINE).await.unwrap();
                let output = String::from_utf8_lossy(&output).replace("\x1b[?2004l\r", "");
                assert_eq!(output.replace("\x1b[?2004h", ""), format!("{text}\r\n"), "{terminal}");
            }
        }
        bash.kill().unwrap();
        bash.wait().unwrap();
    }
}
