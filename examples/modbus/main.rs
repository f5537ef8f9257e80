//! tokio-modbus's RTU client, on a `SerialPort`.
//!
//!     cargo run --example modbus -- /dev/ttyUSB0 read 0 10

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, Subcommand};
use stopbit::{SerialPort, Settings};
use tokio::time::timeout;
use tokio_modbus::prelude::{Reader, Slave, Writer, rtu};

/// Reads or writes the holding registers of a Modbus RTU server.
#[derive(Parser)]
#[command(name = "modbus")]
struct Args {
    /// Such as /dev/ttyUSB0
    port: PathBuf,
    /// Speed and framing
    #[arg(long, global = true, default_value = "19200 8E1")]
    settings: Settings,
    /// The server's address on the bus
    #[arg(long, global = true, default_value_t = 1)]
    unit: u8,
    /// How many milliseconds to wait for the answer
    #[arg(long, global = true, default_value_t = 2000)]
    timeout: u64,
    #[command(subcommand)]
    request: Request,
}

#[derive(Subcommand)]
enum Request {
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
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match run(Args::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("modbus: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(args: Args) -> Result<(), Box<dyn Error>> {
    let (gap, patience) = (args.settings.modbus_gap(), Duration::from_millis(args.timeout));
    let port = SerialPort::builder().settings(args.settings).open(args.port).await?;
    // A frame must follow a silence.
    port.discard_until_quiet(gap, patience).await?;
    let mut server = rtu::attach_slave(port, Slave(args.unit));
    let late = |_| format!("unit {} gave no answer in {patience:?}", args.unit);
    match args.request {
        Request::Read { address, count } => {
            let values = timeout(patience, server.read_holding_registers(address, count))
                .await
                .map_err(late)???;
            for (register, value) in (u32::from(address)..).zip(values) {
                println!("{register} = {value}");
            }
        }
        Request::Write { address, values } => {
            timeout(patience, server.write_multiple_registers(address, &values))
                .await
                .map_err(late)???;
            println!("wrote {} registers from {address}", values.len());
        }
    }
    Ok(())
}
