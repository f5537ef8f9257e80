//! `stopbit show`.

use std::io::{self, Read};
use std::path::PathBuf;
use std::process::ExitCode;

use stopbit::capture::{Reader, Table};

use crate::message::{print, say};
use crate::program::Outcome;

/// Print a capture as a table
#[derive(clap::Args)]
#[command(after_help = "Examples:
  stopbit show bus.pcapng | less
  ssh lab cat bus.pcapng | stopbit show -")]
pub struct Args {
    /// A capture, as --capture writes it, or - for standard input
    file: PathBuf,
}

pub fn run(args: Args) -> Outcome {
    match args.file.to_str() {
        Some("-") => show(Reader::new(io::stdin())?),
        _ => show(Reader::open(&args.file)?),
    }
}

fn show(mut reader: Reader<impl Read>) -> Outcome {
    let mut table = Table::new();
    for record in &mut reader {
        print(table.rows(&record?).to_string())?;
    }
    if reader.is_cut_short() {
        say("the capture ends in the middle of a record, as when its writer is killed");
    }
    Ok(ExitCode::SUCCESS)
}
