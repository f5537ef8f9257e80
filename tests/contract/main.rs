//! The contract, on every rig that needs nothing outside this process.

#[path = "../common/mod.rs"]
mod common;
mod net;
#[cfg(unix)]
mod pty;
mod sim;
mod suite;
#[cfg(windows)]
mod wine;

use std::process::{Command, ExitCode};
use std::sync::Arc;
use std::{env, thread};

use libtest_mimic::Arguments;

use crate::suite::Rig;

/// A run with no arguments is split over this many processes. The variable tells each its share.
const SHARDS: usize = 13;
const SHARD: &str = "STOPBIT_CONTRACT_SHARD";

fn main() -> ExitCode {
    let rigs: Vec<Arc<dyn Rig>> = vec![
        #[cfg(unix)]
        Arc::new(pty::Ptys),
        Arc::new(sim::Simulated::Cable),
        Arc::new(sim::Simulated::CableInRealTime),
        Arc::new(sim::Simulated::Bus),
        Arc::new(net::Rfc2217),
        Arc::new(net::RawTcp),
        #[cfg(windows)]
        Arc::new(wine::Wine),
    ];
    let trials = rigs.into_iter().flat_map(suite::trials);
    match env::var(SHARD).ok().and_then(|shard| shard.parse().ok()) {
        Some(shard) => {
            suite::run(Arguments::from_args(), trials.skip(shard).step_by(SHARDS).collect())
        }
        None if cfg!(unix) && env::args().len() == 1 => in_several_processes(),
        None => suite::run(Arguments::from_args(), trials.collect()),
    }
}

/// Runs the shards at the same time. Most cases only wait for a line, but they cannot share a
/// process, since they count its threads and descriptors.
fn in_several_processes() -> ExitCode {
    let runs = Vec::from_iter((0..SHARDS).map(|shard| {
        let mut command = Command::new(env::current_exe().unwrap());
        command.env(SHARD, shard.to_string());
        thread::spawn(move || command.output().unwrap())
    }));
    let mut code = ExitCode::SUCCESS;
    for output in runs.into_iter().map(|run| run.join().unwrap()) {
        print!("{}", String::from_utf8_lossy(&output.stdout));
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        if !output.status.success() {
            code = ExitCode::FAILURE;
        }
    }
    code
}
