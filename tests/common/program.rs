//! Running a program and following what it prints.

use std::env::consts::EXE_SUFFIX;
use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Output, Stdio};

use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStderr, ChildStdout, Command};

use super::soon;

/// Where cargo has put an example, given that this program is beside it or in `deps`.
pub fn example_path(name: &str) -> PathBuf {
    let this = std::env::current_exe().unwrap();
    let found = this
        .ancestors()
        .take(3)
        .map(|folder| folder.join("examples").join(format!("{name}{EXE_SUFFIX}")))
        .find(|path| path.exists());
    found.expect("the examples are not built: run `cargo build --all-features --examples`")
}

pub fn example(name: &str) -> Command {
    program(example_path(name))
}

/// Returns a command with no input and piped output. It is killed when its `Child` is dropped.
pub fn program(path: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(path);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    command
}

/// The standard output of a program that must succeed.
pub async fn output_of(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = soon(command.output()).await.unwrap();
    assert!(status.success(), "{command:?}: {status}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// The standard error of a program that must fail, and not by a panic.
pub async fn complaint_of(command: &mut Command) -> String {
    let output = soon(command.output()).await.unwrap();
    assert!(matches!(output.status.code(), Some(1 | 2)), "{command:?}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

pub struct Running {
    pub child: Child,
    out: Lines<BufReader<ChildStdout>>,
    err: Lines<BufReader<ChildStderr>>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        let out = BufReader::new(child.stdout.take().unwrap()).lines();
        let err = BufReader::new(child.stderr.take().unwrap()).lines();
        Self { child, out, err }
    }

    /// The most memory that it has had resident, in bytes.
    pub fn peak_memory(&self) -> usize {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.child.id().unwrap())).unwrap();
        let mut words = status.split_whitespace().skip_while(|&word| word != "VmHWM:");
        words.nth(1).unwrap().parse::<usize>().unwrap() * 1024
    }

    /// The next line of standard output.
    pub async fn line(&mut self) -> Option<String> {
        soon(self.out.next_line()).await.unwrap()
    }

    /// The next line of standard error that holds `words`.
    pub async fn logs(&mut self, words: &str) -> String {
        loop {
            let line = soon(self.err.next_line())
                .await
                .unwrap()
                .unwrap_or_else(|| panic!("it never said {words:?}"));
            if line.contains(words) {
                return line;
            }
        }
    }
}
