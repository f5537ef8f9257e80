//! Signals, the user's console and child processes on Windows.

use std::io::{self, Read, Write};
use std::os::windows::io::{AsRawHandle, RawHandle};
use std::process::{ExitCode, ExitStatus, Stdio};

use tokio::io::AsyncWrite;
use tokio::process::{Child, Command};
use tokio::signal::windows::{CtrlBreak, CtrlC, CtrlClose, ctrl_break, ctrl_c, ctrl_close};
use windows_sys::Win32::System::Console::{
    ENABLE_ECHO_INPUT, ENABLE_LINE_INPUT, ENABLE_PROCESSED_INPUT, ENABLE_PROCESSED_OUTPUT,
    ENABLE_VIRTUAL_TERMINAL_INPUT, ENABLE_VIRTUAL_TERMINAL_PROCESSING, GetConsoleMode,
    SetConsoleMode,
};

/// Console events that no longer end the process, from the moment that this is made.
pub struct Signals {
    interrupt: CtrlC,
    quit: CtrlBreak,
    close: CtrlClose,
}

impl Signals {
    /// Catches Ctrl-C, Ctrl-Break and the closing of the console.
    pub fn stop_requests() -> io::Result<Self> {
        Ok(Self { interrupt: ctrl_c()?, quit: ctrl_break()?, close: ctrl_close()? })
    }

    /// There are no others here.
    pub fn all_fatal() -> io::Result<Self> {
        Self::stop_requests()
    }

    /// Waits for an event, and returns the exit code that a Unix shell would report for its like.
    pub async fn recv(&mut self) -> ExitCode {
        ExitCode::from(tokio::select! {
            _ = self.close.recv() => 129,
            _ = self.interrupt.recv() => 130,
            _ = self.quit.recv() => 131,
        })
    }
}

/// Waits for keys, and returns the bytes of one read. `None` means that the console has gone.
pub fn read_keys() -> Option<Vec<u8>> {
    let mut keys = vec![0; 4096];
    match io::stdin().read(&mut keys).ok()? {
        // The standard library takes Ctrl-Z for the end of the input, which a console does not have.
        0 => Some(vec![0x1a]),
        count => Some(keys[..count].to_vec()),
    }
}

/// Only `io::stdout` converts UTF-8 for a console. The caller flushes it.
pub fn unbuffered_stdout() -> io::Result<Box<dyn Write + Send>> {
    Ok(Box::new(io::stdout()))
}

/// Puts the user's console back when dropped, so also after an error or a panic.
pub struct RawMode(Vec<(RawHandle, u32)>);

impl RawMode {
    pub fn enter() -> io::Result<Self> {
        let (keys, screen) = (io::stdin().as_raw_handle(), io::stdout().as_raw_handle());
        let before = mode(keys)?;
        let raw = before & !(ENABLE_ECHO_INPUT | ENABLE_LINE_INPUT | ENABLE_PROCESSED_INPUT);
        // An old console has no escape sequences, and so no arrow keys or colours.
        set_mode(keys, raw | ENABLE_VIRTUAL_TERMINAL_INPUT).or_else(|_| set_mode(keys, raw))?;
        let mut undo = vec![(keys, before)];
        if let Ok(before) = mode(screen) {
            let escapes = ENABLE_PROCESSED_OUTPUT | ENABLE_VIRTUAL_TERMINAL_PROCESSING;
            let _ = set_mode(screen, before | escapes);
            undo.push((screen, before));
        }
        Ok(Self(undo))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        for &(handle, before) in &self.0 {
            let _ = set_mode(handle, before);
        }
    }
}

fn mode(handle: RawHandle) -> io::Result<u32> {
    let mut mode = 0;
    // SAFETY: `mode` outlives the call, which fails for a handle that is no console's.
    let done = unsafe { GetConsoleMode(handle, &mut mode) };
    if done == 0 { Err(io::Error::last_os_error()) } else { Ok(mode) }
}

fn set_mode(handle: RawHandle, mode: u32) -> io::Result<()> {
    // SAFETY: it takes no pointer to memory, and fails for a handle that is no console's.
    let done = unsafe { SetConsoleMode(handle, mode) };
    if done == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub fn shell(command_line: &str) -> Command {
    let mut command = Command::new("cmd");
    command.arg("/C").raw_arg(command_line);
    command
}

/// What a child has left in its pipe cannot be had back here.
pub struct UnreadInput;

impl UnreadInput {
    pub fn take(self) -> Vec<u8> {
        Vec::new()
    }
}

/// Starts `command` with a pipe as its standard input, and returns our end of that too.
pub fn spawn_with_input(
    mut command: Command,
) -> io::Result<(Child, Box<dyn AsyncWrite + Unpin>, UnreadInput)> {
    let mut child = command.stdin(Stdio::piped()).spawn()?;
    let input = child.stdin.take().expect("it is piped");
    Ok((child, Box::new(input), UnreadInput))
}

/// Windows has no way to ask one process to end, so it runs until it is killed.
pub fn ask_to_end(_: u32) {}

/// A code that does not fit in a byte, such as that of a crash, becomes 1.
pub fn exit_code(status: ExitStatus) -> ExitCode {
    ExitCode::from(status.code().and_then(|code| u8::try_from(code).ok()).unwrap_or(1))
}
