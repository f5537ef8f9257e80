//! `stopbit log`.

use std::io;
use std::process::ExitCode;

use crate::args::{self, PortArgs};
use crate::message::print;
use crate::program::Outcome;
use crate::sys::Signals;

/// Write what a device sends to standard output
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    port: PortArgs,
}

pub async fn run(args: Args) -> Outcome {
    let mut signals = Signals::stop_requests()?;
    tokio::select! {
        result = copy(&args.port) => result?,
        _ = signals.recv() => {}
    }
    Ok(ExitCode::SUCCESS)
}

async fn copy(args: &PortArgs) -> io::Result<()> {
    let port = args::open(&args.selector, &args.builder()).await?;
    let mut buffer = [0; 4096];
    loop {
        let count = port.read(&mut buffer).await?;
        print(&buffer[..count])?;
    }
}
