//! A machine on tokio's clock, and the ports that wait on it.

use std::sync::{Arc, Mutex, MutexGuard};

use tokio::time::Instant;

use super::clock::Clock;
use super::machine::{Machine, Ticks};
use crate::Error;
use crate::backend::Common;
use crate::backend::parts::WaitSlots;
use crate::rt::lock;

/// What the ports, the ends and the records of one cable or bus share.
pub(super) struct SharedSimulation(Mutex<Simulation>);

pub(super) struct Simulation {
    pub(super) machine: Machine,
    pub(super) ports: Vec<OpenPort>,
    /// Time stands still until the first open, since only that shows whose clock is meant.
    clock: Option<Clock>,
    /// The clock's reading to which the machine was last brought.
    last_reading: Option<Instant>,
}

pub(super) struct OpenPort {
    pub(super) common: Arc<Common>,
    pub(super) end: usize,
    pub(super) session: u64,
    pub(super) is_blocking: bool,
    pub(super) wakers: WaitSlots,
}

impl SharedSimulation {
    pub(super) fn new(machine: Machine) -> Self {
        Self(Mutex::new(Simulation { machine, ports: Vec::new(), clock: None, last_reading: None }))
    }

    /// Locks the simulation, and brings the machine up to the present.
    pub(super) fn lock(&self) -> MutexGuard<'_, Simulation> {
        let mut simulation = lock(&self.0);
        simulation.catch_up();
        simulation
    }

    /// Like [`lock`](Self::lock), for a call on a port. From now on, the simulation follows the
    /// clock of the runtime that makes the call.
    pub(super) fn lock_for_port(
        &self,
        is_blocking: bool,
    ) -> Result<MutexGuard<'_, Simulation>, Error> {
        let mut simulation = lock(&self.0);
        // A paused clock stands still through most calls, and then needs no second look.
        if simulation.last_reading == Some(Instant::now()) {
            let now = simulation.machine.now();
            simulation.machine.advance(now);
            return Ok(simulation);
        }
        let now = simulation.catch_up();
        if let Some((clock, now)) = simulation.clock.as_ref().zip(now) {
            if clock.suits_caller(now) {
                return Ok(simulation);
            }
            // A blocking port's runtime is never paused, so the clock that it differs from is.
            let has_async_port = simulation.ports.iter().any(|port| !port.is_blocking);
            if is_blocking && has_async_port && clock.is_in_use() {
                return Err(Error::unsupported(
                    "a blocking port follows the real clock, but another port on this simulated \
                     wire follows tokio's paused clock; do not pause the clock in this test",
                ));
            }
        }
        simulation.clock = Some(Clock::of_caller(simulation.machine.now()));
        simulation.last_reading = None;
        Ok(simulation)
    }

    /// Makes a change, and wakes all who wait, since their timers may now be wrong.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut Simulation) -> T) -> T {
        let mut simulation = self.lock();
        let result = change(&mut simulation);
        self.unlock_and_wake(simulation);
        result
    }

    /// Tells the ports of any hang-up, and wakes their tasks.
    pub(super) fn unlock_and_wake(&self, simulation: MutexGuard<'_, Simulation>) {
        for port in &simulation.ports {
            if !simulation.machine.uart(port.end).serves(port.session) {
                port.common.set_gone();
            }
        }
        let count = simulation.ports.len();
        drop(simulation);
        // The lock is released before each wake-up. If a port is removed meanwhile and another is
        // skipped, the removal wakes that one.
        for index in 0..count {
            let wakeups = lock(&self.0).ports.get_mut(index).map(|port| port.wakers.take_all());
            wakeups.unwrap_or_default().wake();
        }
    }
}

impl Simulation {
    /// The first instant that is not before `time`, once there is a clock.
    pub(super) fn instant(&self, time: Ticks) -> Option<Instant> {
        self.clock.as_ref()?.instant(time)
    }

    /// Returns the clock's reading, if there is a clock.
    fn catch_up(&mut self) -> Option<Instant> {
        let clock = self.clock.as_ref()?;
        let now = clock.now();
        self.machine.advance(clock.ticks(now));
        self.last_reading = Some(now);
        self.last_reading
    }
}
