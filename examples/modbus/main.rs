//! Modbus RTU on a `SerialPort`: tokio-modbus's client behind an `Arbiter`, and a small server.
//!
//!     cargo run --example modbus -- /dev/ttyUSB0 read 0 10
//!     cargo run --example modbus -- /dev/ttyUSB1 serve 11 22 33

mod client;
#[path = "../common/mod.rs"]
mod common;
mod frame;
mod server;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use stopbit::Settings;

use crate::client::Client;
use crate::frame::BROADCAST;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Reads or writes the holding registers of a Modbus RTU server, or is one.
#[derive(Parser)]
#[command(name = "modbus")]
struct Args {
    /// Such as /dev/ttyUSB0
    port: PathBuf,
    /// Speed and framing
    #[arg(long, global = true, default_value = "19200 8E1")]
    settings: Settings,
    /// The server's address on the bus. A write to 0 is a broadcast
    #[arg(long, global = true, default_value_t = 1)]
    unit: u8,
    /// How many milliseconds to wait for the answer
    #[arg(long, global = true, default_value_t = 2000)]
    timeout: u64,
    /// For a two-wire RS-485 adapter that hears what it sends
    #[arg(long, global = true)]
    remove_echo: bool,
    #[command(flatten)]
    flags: common::PortFlags,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Prints registers, one a line
    Read {
        /// The first register, counting from 0
        address: u16,
        /// How many
        #[arg(default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=125))]
        count: u16,
    },
    /// Writes consecutive registers
    Write {
        /// The first register, counting from 0
        address: u16,
        /// From 0 to 65535 each
        #[arg(required = true, num_args = 1..=123)]
        values: Vec<u16>,
    },
    /// Answers reads (functions 3 and 4) and writes (6 and 16) of one table of registers
    Serve {
        /// What the first registers start with. The others start with 0
        #[arg(num_args = ..=65536)]
        values: Vec<u16>,
        /// How many registers there are at least
        #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(..=65536))]
        registers: u32,
    },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    common::exit_code("modbus", run(Args::parse()).await)
}

async fn run(args: Args) -> Result<()> {
    let (unit, gap, limit) = (args.unit, args.settings.modbus_gap(), common::ms(args.timeout));
    let mut options = args.flags.options(args.settings);
    let port = options.discard_on_open(true).remove_echo(args.remove_echo).open(args.port).await?;
    match args.command {
        Command::Read { address, count } => {
            let values = Client::new(port, unit, limit).read(address, count).await?;
            for (register, value) in (u32::from(address)..).zip(values) {
                common::print(format_args!("{register} = {value}"))?;
            }
        }
        Command::Write { address, values } => {
            Client::new(port, unit, limit).write(address, &values).await?;
            let verb = if unit == BROADCAST { "broadcast" } else { "wrote" };
            common::print(format_args!("{verb} {} registers from {address}", values.len()))?;
        }
        Command::Serve { .. } if unit == BROADCAST => {
            return Err("a server cannot be unit 0".into());
        }
        Command::Serve { mut values, registers } => {
            values.resize(values.len().max(registers as usize), 0);
            server::serve(port, gap, unit, values).await?;
        }
    }
    Ok(())
}
