//! A machine on tokio's clock, the tasks that wait on it, and the paths that lead to it.

use std::collections::{BTreeMap, VecDeque};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Waker;

use tokio::runtime::Handle;
use tokio::time::Instant;

use super::machine::{Machine, Noise, Probability, Ticks, Wiring, duration, ticks};
use crate::Error;
use crate::backend::{Common, Wait};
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

pub(super) struct SharedSimulation(Mutex<Simulation>);

pub(super) struct Simulation {
    pub(super) machine: Machine,
    /// The open ports, with their ends and sessions.
    pub(super) ports: Vec<(Arc<Common>, usize, u64)>,
    /// Each is known by its port's address and what it waits for.
    wakers: VecDeque<((usize, Wait), Waker)>,
    /// Time stands still until the first open, since only that shows whose clock is meant.
    clock: Option<Clock>,
}

struct Clock {
    /// One moment, in tokio's terms and in the machine's.
    origin: (Instant, Ticks),
    runtime: Option<Handle>,
}

impl SharedSimulation {
    /// Brings the machine up to the present.
    pub(super) fn lock(&self) -> MutexGuard<'_, Simulation> {
        let mut simulation = lock(&self.0);
        if let Some(now) = simulation.clock.as_ref().map(Clock::now) {
            simulation.machine.advance(now);
        }
        simulation
    }

    /// Makes a change, and has all who wait look again, since their timers may now be wrong.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut Simulation) -> T) -> T {
        let mut simulation = self.lock();
        let result = change(&mut simulation);
        self.unlock_and_wake(simulation);
        result
    }

    pub(super) fn unlock_and_wake(&self, simulation: MutexGuard<'_, Simulation>) {
        for (common, end, session) in &simulation.ports {
            if !simulation.machine.uart(*end).serves(*session) {
                common.set_gone();
            }
        }
        let waiting = simulation.wakers.len();
        drop(simulation);
        // Not under the lock: a wake-up may drop a task, and with it a port.
        for _ in 0..waiting {
            let next = lock(&self.0).wakers.pop_front();
            next.into_iter().for_each(|(_, waker)| waker.wake());
        }
    }
}

impl Simulation {
    /// Follows the clock of the present runtime from now on.
    pub(super) fn set_clock(&mut self) {
        let instant = Instant::now();
        if let Some(clock) = &self.clock {
            self.machine.advance(clock.at(instant));
        }
        let origin = (instant, self.machine.now());
        self.clock = Some(Clock { origin, runtime: Handle::try_current().ok() });
    }

    /// The first instant that is not before `time`, once there is a clock.
    pub(super) fn instant(&self, time: Ticks) -> Option<Instant> {
        let (instant, ticks) = self.clock.as_ref()?.origin;
        instant.checked_add(duration(time - ticks))
    }

    pub(super) fn wake_on_change(&mut self, port: &Arc<Common>, wait: Wait, waker: &Waker) {
        let key = (Arc::as_ptr(port).addr(), wait);
        match self.wakers.iter_mut().find(|(known, _)| *known == key) {
            Some((_, known)) => known.clone_from(waker),
            None => self.wakers.push_back((key, waker.clone())),
        }
    }
}

impl Clock {
    fn now(&self) -> Ticks {
        // Outside a runtime tokio tells the real time, even though ours may be paused.
        let outside = Handle::try_current().is_err_and(|error| error.is_missing_context());
        let _inside = self.runtime.as_ref().filter(|_| outside).map(Handle::enter);
        self.at(Instant::now())
    }

    fn at(&self, instant: Instant) -> Ticks {
        self.origin.1 + ticks(instant.saturating_duration_since(self.origin.0))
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
        let machine = Machine::new(wiring, seed);
        let simulation =
            Simulation { machine, ports: Vec::new(), wakers: VecDeque::new(), clock: None };
        let shared = Arc::new(SharedSimulation(Mutex::new(simulation)));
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
