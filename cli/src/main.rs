//! The `stopbit` command.

fn main() -> std::process::ExitCode {
    stopbit_cli::main()
}
