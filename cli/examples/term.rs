//! A small interactive terminal that survives an unplug: `stopbit term` with fewer options.
//!
//!     cargo run --example term -- /dev/ttyUSB0 115200
//!     printf 'on\r' | cargo run --example term -- /dev/ttyUSB0

fn main() -> std::process::ExitCode {
    stopbit_cli::term_example()
}
