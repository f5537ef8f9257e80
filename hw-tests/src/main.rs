//! The contract suite and the tests of Linux's drivers, on any rig that connects two serial ports.
//! Start it with `hw-tests/run`.

// Elsewhere there is only the contract suite on adapters, which leaves some of a rig unused.
#![cfg_attr(not(target_os = "linux"), allow(dead_code))]

#[cfg(target_os = "linux")]
mod chips;
#[path = "../../tests/common/mod.rs"]
mod common;
#[path = "../../tests/contract/suite/mod.rs"]
mod contract;
mod device;
#[cfg(target_os = "linux")]
mod net;
#[cfg(target_os = "linux")]
mod qemu;
mod rig;
#[cfg(target_os = "linux")]
mod script;
#[cfg(target_os = "linux")]
mod socat;
#[cfg(target_os = "linux")]
mod suite;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use clap::{Parser, Subcommand};
use libtest_mimic::{Arguments, Trial};

use crate::device::UnderContract;
use crate::rig::{Can, Rig};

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
    #[cfg(target_os = "linux")]
    Socat {
        /// A Python that has pymodbus and pyserial
        #[arg(long)]
        python: PathBuf,
    },
    /// Our network client against ser2net, and pyserial's against our server
    #[cfg(target_os = "linux")]
    Net {
        /// A Python that has pyserial
        #[arg(long)]
        python: PathBuf,
    },
    /// A server that vanishes. This works only in a user and a network namespace of its own
    #[cfg(target_os = "linux")]
    Vanish,
    /// The emulated devices. This works only inside the VM
    #[cfg(target_os = "linux")]
    Vm,
    /// A model of a chip, under its real driver. This too works only inside the VM
    #[cfg(target_os = "linux")]
    Model { model: chips::Model },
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
    let harness = Arguments::from_iter([String::new()].into_iter().chain(args.harness));
    let (rigs, trials) = match args.rig {
        #[cfg(target_os = "linux")]
        Choice::Socat { python } => with_trials(vec![socat::rig(python)]),
        #[cfg(target_os = "linux")]
        Choice::Net { python } => (vec![], net::trials(python)),
        #[cfg(target_os = "linux")]
        Choice::Vanish => (vec![], net::vanish::trials()),
        #[cfg(target_os = "linux")]
        Choice::Vm => {
            let (rigs, mut trials) = with_trials(qemu::rigs());
            trials.push(script::comparison());
            trials.extend(chips::trials());
            (rigs, trials)
        }
        #[cfg(target_os = "linux")]
        Choice::Model { model } => {
            let (rig, trials) = chips::rig(model);
            (vec![rig], trials)
        }
        Choice::Adapters { port_a, port_b, without } => {
            with_trials(vec![Rig::adapters(port_a, port_b, &without)])
        }
    };
    let status = contract::run(harness, trials);
    rigs.iter().flat_map(|rig| &rig.hands).for_each(|hands| hands.tear_down());
    status
}

fn with_trials(rigs: Vec<Rig>) -> (Vec<Arc<Rig>>, Vec<Trial>) {
    let rigs = Vec::from_iter(rigs.into_iter().map(Arc::new));
    let mut trials = Vec::new();
    for rig in &rigs {
        trials.extend(contract::trials(Arc::new(UnderContract(rig.clone()))));
        #[cfg(target_os = "linux")]
        trials.extend(suite::trials(rig.clone()));
    }
    (rigs, trials)
}
