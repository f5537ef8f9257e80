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

use std::process::ExitCode;
use std::sync::Arc;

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
    suite::run(Arguments::from_args(), rigs.into_iter().flat_map(suite::trials).collect())
}
