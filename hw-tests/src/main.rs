//! One suite of tests, for any rig that connects two serial ports. Start it with `hw-tests/run`.

#[path = "../../tests/common/mod.rs"]
mod common;
mod qemu;
mod rig;
mod socat;
mod suite;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use clap::{Parser, Subcommand};
use libtest_mimic::{Arguments, Completion, Failed, Trial};

use crate::rig::{Can, Rig};
use crate::suite::Test;

#[derive(Parser)]
#[command(bin_name = "hw-tests/run")]
struct Args {
    #[command(subcommand)]
    rig: Choice,
    /// For the harness, such as a part of the names of the tests to run
    #[arg(last = true, global = true)]
    harness: Vec<String>,
}

#[derive(Subcommand)]
enum Choice {
    /// A virtual pair
    Socat {
        /// A Python that has pymodbus and pyserial
        #[arg(long)]
        python: PathBuf,
    },
    /// The emulated devices. This works only inside the VM
    Vm,
    /// Two adapters on a null-modem cable, or one with a loopback plug
    Adapters {
        port_a: PathBuf,
        port_b: Option<PathBuf>,
        /// What the cable or the adapters do not carry
        #[arg(long, value_delimiter = ',')]
        without: Vec<Can>,
    },
}

fn main() -> ExitCode {
    let args = Args::parse();
    let mut harness = Arguments::from_iter([String::new()].into_iter().chain(args.harness));
    harness.test_threads = Some(1);
    let rigs = match args.rig {
        Choice::Socat { python } => vec![socat::rig(python)],
        Choice::Vm => qemu::rigs(),
        Choice::Adapters { port_a, port_b, without } => {
            vec![Rig::adapters(port_a, port_b, &without)]
        }
    };
    let rigs = Vec::from_iter(rigs.into_iter().map(Arc::new));
    let trials = rigs.iter().flat_map(|rig| {
        suite::all().map(|test| {
            let rig = rig.clone();
            Trial::ignorable_test(format!("{}::{}", rig.name, test.name), move || run(rig, test))
        })
    });
    let conclusion = libtest_mimic::run(&harness, trials.collect());
    rigs.iter().flat_map(|rig| &rig.hands).for_each(|hands| hands.tear_down());
    conclusion.exit_code()
}

/// Runs a test on a single-threaded runtime of its own, and waits for that to shut down too.
fn run(rig: Arc<Rig>, test: &'static Test) -> Result<Completion, Failed> {
    if let Some(lack) = test.needs.iter().find(|&&need| !rig.can(need)) {
        return Ok(Completion::ignored_with(format!(
            "skipped: the rig cannot {}",
            lack.describe()
        )));
    }
    let (done, finished) = mpsc::channel();
    thread::spawn(move || {
        (test.run)(&rig);
        done.send(())
    });
    match finished.recv_timeout(Duration::from_secs(90)) {
        Ok(()) => Ok(Completion::Completed),
        Err(mpsc::RecvTimeoutError::Timeout) => Err("it hung".into()),
        Err(mpsc::RecvTimeoutError::Disconnected) => Err("it panicked, as shown above".into()),
    }
}
