//! What owns a simulation, and the paths that lead to its ends.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::machine::{Machine, Noise, Probability, Wiring};
use super::simulation::{SharedSimulation, Simulation};
use crate::Error;
use crate::rt::lock;

const SCHEME: &str = "sim://";

/// The ends of all cables and buses that have not been dropped.
static ENDS: Mutex<BTreeMap<PathBuf, (Arc<SharedSimulation>, usize)>> = Mutex::new(BTreeMap::new());

pub(crate) fn is_simulated(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().starts_with(SCHEME.as_bytes())
}

pub(super) fn find(path: &Path) -> Result<(Arc<SharedSimulation>, usize), Error> {
    lock(&ENDS).get(path).cloned().ok_or_else(|| {
        let reason = "its simulated cable or bus has been dropped, or was not made in this \
                      process; keep the Cable or Bus for as long as the path is used";
        Error::new(ErrorKind::NotFound, reason)
    })
}

pub(super) fn end_name(wiring: Wiring, end: usize) -> String {
    match wiring {
        Wiring::Cable => ["a", "b"][end].to_owned(),
        Wiring::Bus => format!("tap{end}"),
    }
}

/// What a cable and a bus have in common. Dropping it unplugs every end for good.
pub(super) struct Owner {
    pub(super) shared: Arc<SharedSimulation>,
    pub(super) seed: u64,
    number: u64,
}

impl Owner {
    pub(super) fn new(wiring: Wiring, seed: u64) -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        let shared = Arc::new(SharedSimulation::new(Machine::new(wiring, seed)));
        Self { shared, seed, number: MADE.fetch_add(1, Ordering::Relaxed) }
    }

    /// Adds an end, and returns its index and its path.
    pub(super) fn add(&self) -> (usize, PathBuf) {
        let (end, wiring) =
            self.shared.change(|simulation| (simulation.machine.add(), simulation.machine.wiring));
        let path = self.path(wiring, end);
        lock(&ENDS).insert(path.clone(), (self.shared.clone(), end));
        (end, path)
    }

    fn path(&self, wiring: Wiring, end: usize) -> PathBuf {
        let kind = if wiring == Wiring::Cable { "cable" } else { "bus" };
        format!("{SCHEME}{kind}{}/{}", self.number, end_name(wiring, end)).into()
    }

    #[track_caller]
    pub(super) fn set_rate(
        &self,
        what: &str,
        rate: f64,
        field: fn(&mut Noise) -> &mut Probability,
    ) {
        let Some(probability) = Probability::new(rate) else {
            panic!("a {what} is a probability from 0 to 1, but {rate} was given");
        };
        *field(&mut self.shared.lock().machine.noise) = probability;
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.shared.change(|Simulation { machine, .. }| {
            for end in 0..machine.ends() {
                lock(&ENDS).remove(&self.path(machine.wiring, end));
                machine.change(end, |uart, now| uart.set_plugged(false, now));
            }
        });
    }
}
