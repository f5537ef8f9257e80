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
    if cfg!(unix) && env::args().len() == 1 {
        return each_in_its_own_process(&rigs);
    }
    suite::run(Arguments::from_args(), rigs.into_iter().flat_map(suite::trials).collect())
}

/// Runs all the rigs at once. Most cases only wait for a line, but they cannot share a process,
/// since they count its threads and descriptors.
fn each_in_its_own_process(rigs: &[Arc<dyn Rig>]) -> ExitCode {
    let runs = Vec::from_iter(rigs.iter().map(|rig| {
        let mut command = Command::new(env::current_exe().unwrap());
        command.arg(format!("{}::", rig.name()));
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
