//! Bridges serial ports to TCP ports, through any number of unplugs: `stopbit serve` with fewer options.
//!
//!     cargo run --example gateway -- 7000=/dev/ttyUSB0@115200
//!     cargo run --example gateway -- --rfc2217 2217=/dev/ttyUSB0

fn main() -> std::process::ExitCode {
    stopbit_cli::gateway_example()
}
