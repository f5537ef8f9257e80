//! Restarts a board through DTR and RTS, as `stopbit term --reset` does. The sequences are in
//! `cli/src/board.rs`.
//!
//!     cargo run --example reset -- /dev/ttyUSB0 esp32-bootloader

fn main() -> std::process::ExitCode {
    stopbit_cli::reset_example()
}
