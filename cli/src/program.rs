//! How every command starts and ends.

use std::io;
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::Duration;

use crate::message;

/// What a command returns. An error is printed after the program's name, and the exit code is 1.
pub type Outcome = io::Result<ExitCode>;

/// Runs `command` on a single-threaded runtime. `name` begins each message.
pub fn run(name: &'static str, command: impl Future<Output = Outcome>) -> ExitCode {
    message::set_program_name(name);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let outcome = runtime.and_then(|runtime| {
        let outcome = runtime.block_on(command);
        // A write to a frozen terminal, or a read of an idle pipe, must not keep us from exiting.
        runtime.shutdown_background();
        outcome
    });
    outcome.unwrap_or_else(|error| {
        // Standard error may be a pipe that nobody reads, and by now signals do not end us.
        let (done, said) = mpsc::channel();
        std::thread::spawn(move || {
            message::say(error);
            done.send(())
        });
        let _ = said.recv_timeout(Duration::from_secs(10));
        ExitCode::FAILURE
    })
}
