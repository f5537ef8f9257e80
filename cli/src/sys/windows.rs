//! Signals and the user's console on Windows.

use std::io;
use std::process::ExitCode;

use tokio::signal::windows::{CtrlBreak, CtrlC, CtrlClose, ctrl_break, ctrl_c, ctrl_close};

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

    /// Waits for an event, and returns the exit code that a Unix shell would report for its like.
    pub async fn recv(&mut self) -> ExitCode {
        ExitCode::from(tokio::select! {
            _ = self.close.recv() => 129,
            _ = self.interrupt.recv() => 130,
            _ = self.quit.recv() => 131,
        })
    }
}
