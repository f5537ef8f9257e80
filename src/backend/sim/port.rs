//! An open end, as a back end.

use std::io::{self, IoSlice};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::BufMut;

use super::checks::{check_rts, rs485_in_force, settings_in_force};
use super::clock::Timer;
use super::machine::{NEVER, Ticks, Uart, Want, Wiring, ticks};
use super::simulation::{SharedSimulation, Simulation};
use crate::backend::{Backend, Common, Control, Flow, Output, Release, Stop, Wait, hung_up};
use crate::rt::{Reply, lock};
use crate::{Action, Counters, Error, Event, ModemLines, Queue, Rs485, Settings};

/// The longest time between two looks of a drain that does not wait for all of the output. Nothing
/// wakes such a drain when a stall ends or the queue is discarded.
const PARTIAL_DRAIN_INTERVAL: Duration = Duration::from_millis(20);

/// What a port holds of a UART.
pub(super) struct Claim {
    pub(super) end: usize,
    pub(super) session: u64,
    pub(super) locked: bool,
    pub(super) restore: Option<Settings>,
    pub(super) is_blocking: bool,
}

pub(super) struct Port {
    common: Arc<Common>,
    shared: Arc<SharedSimulation>,
    claim: Claim,
    /// One for each `Wait`. Nothing else moves the machine on.
    timers: [Mutex<Timer>; Wait::ALL.len()],
    /// The room that the last read had left.
    room: AtomicUsize,
    /// The last write found the queue full.
    full: AtomicBool,
}

impl Port {
    pub(super) fn new(common: Arc<Common>, shared: Arc<SharedSimulation>, claim: Claim) -> Self {
        let (timers, room, full) = Default::default();
        Self { common, shared, claim, timers, room, full }
    }

    fn lock(&self) -> io::Result<MutexGuard<'_, Simulation>> {
        Ok(self.shared.lock_for_port(self.claim.is_blocking)?)
    }

    /// The UART, unless it has hung up on this port.
    fn uart<'a>(&self, simulation: &'a Simulation) -> io::Result<&'a Uart> {
        let uart = simulation.machine.uart(self.claim.end);
        if !uart.serves(self.claim.session) {
            self.common.set_gone();
            return Err(hung_up());
        }
        Ok(uart)
    }

    fn ask<T>(&self, question: impl FnOnce(&Uart) -> T) -> io::Result<T> {
        self.uart(&*self.lock()?).map(question)
    }

    fn change<T>(&self, change: impl FnOnce(&mut Uart, Ticks) -> T) -> io::Result<T> {
        let mut simulation = self.lock()?;
        self.uart(&simulation)?;
        let result = simulation.machine.change(self.claim.end, change);
        self.shared.unlock_and_wake(simulation);
        Ok(result)
    }

    fn wiring(&self) -> Wiring {
        self.shared.lock().machine.wiring
    }

    fn check_bus(&self) -> Result<(), Error> {
        match self.wiring() {
            Wiring::Bus => Ok(()),
            Wiring::Cable => Err(Error::unsupported("a Cable has no RS-485 mode; use a Bus")),
        }
    }

    /// What is still to come before `wait` is over.
    fn still_wanted(&self, simulation: &mut Simulation, wait: Wait) -> Option<Want> {
        let Claim { end, session, .. } = self.claim;
        let uart = self.uart(simulation).ok()?;
        match wait {
            Wait::Read => (simulation.machine.input_queued(end, session) == 0)
                .then(|| Want::Input(self.room.load(Relaxed))),
            Wait::Write => (self.full.load(Relaxed) && !uart.has_room()).then_some(Want::Room),
            Wait::Output => (!uart.has_sent()).then_some(Want::Sent),
            Wait::HangUp => Some(Want::HangUp),
        }
    }
}

impl Backend for Port {
    fn common(&self) -> &Common {
        &self.common
    }

    fn poll(&self, cx: &mut Context<'_>, wait: Wait) -> Poll<io::Result<()>> {
        loop {
            let mut simulation = self.lock()?;
            let Some(want) = self.still_wanted(&mut simulation, wait) else {
                return Poll::Ready(Ok(()));
            };
            let mut ports = simulation.ports.iter_mut();
            if let Some(port) = ports.find(|port| Arc::ptr_eq(&port.common, &self.common)) {
                port.wakers.slot(wait).register(cx.waker());
            }
            let time = Some(simulation.machine.next_wake_time(self.claim.end, want))
                .filter(|&time| time < NEVER);
            let Some(instant) = time.and_then(|time| simulation.instant(time)) else {
                return Poll::Pending;
            };
            drop(simulation);
            ready!(lock(&self.timers[wait as usize]).poll_until(cx, instant))?;
        }
    }

    fn read(&self, buf: &mut dyn BufMut) -> Result<Event, Stop> {
        let mut simulation = self.lock()?;
        let (event, unthrottled) = simulation.machine.read(self.claim.end, self.claim.session, buf);
        self.room.store(buf.remaining_mut(), Relaxed);
        let Some(event) = event else {
            self.uart(&simulation)?;
            return Err(Stop::Empty);
        };
        if unthrottled {
            self.shared.unlock_and_wake(simulation);
        }
        Ok(event)
    }

    fn write(&self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        let mut simulation = self.lock()?;
        self.uart(&simulation)?;
        let (mut count, mut full) = (0, false);
        for buf in bufs {
            let taken = simulation.machine.change(self.claim.end, |uart, _| uart.write(buf));
            (count, full) = (count + taken, taken < buf.len());
            if full {
                break;
            }
        }
        self.full.store(full, Relaxed);
        if count == 0 {
            return Err(Stop::Empty);
        }
        self.shared.unlock_and_wake(simulation);
        Ok(count)
    }

    fn settings(&self) -> io::Result<Settings> {
        self.ask(|uart| uart.driver.settings().clone())
    }

    fn input_queued(&self) -> io::Result<usize> {
        let mut simulation = self.lock()?;
        match simulation.machine.input_queued(self.claim.end, self.claim.session) {
            0 => self.uart(&simulation).map(|_| 0),
            count => Ok(count),
        }
    }

    fn output_queued(&self) -> io::Result<usize> {
        self.ask(Uart::output_queued)
    }

    fn output(self: Arc<Self>, except_last: usize) -> io::Result<Output> {
        let (Claim { end, session, .. }, simulation) = (&self.claim, self.lock()?);
        if simulation.machine.uart(*end).unsent(*session) <= except_last {
            return Ok(Output::Sent);
        }
        let uart = self.uart(&simulation)?;
        if except_last == 0 {
            return Ok(Output::Waiting);
        }
        let latest = simulation.machine.now() + ticks(PARTIAL_DRAIN_INTERVAL);
        let time = uart.earliest_down_to(except_last).map_or(latest, |time| time.min(latest));
        Ok(simulation
            .instant(time)
            .map_or(Output::Waiting, |at| Output::LookAgainAt(at.into_std())))
    }

    fn may_block(&self, _: Control) -> bool {
        false
    }

    fn configure(&self, settings: &Settings) -> io::Result<()> {
        let settings = settings_in_force(settings, self.wiring(), self.common.verify)?;
        self.change(|uart, now| uart.configure(&settings, now))
    }

    fn discard(&self, queue: Queue) -> io::Result<()> {
        self.change(|uart, _| uart.discard(queue))
    }

    fn flow(self: Arc<Self>, action: Action) -> io::Result<Flow> {
        self.change(|uart, _| uart.flow(action)).map(|()| Flow::Done)
    }

    fn set_break(&self, on: bool) -> io::Result<()> {
        self.change(|uart, _| uart.driver.in_break = on)
    }

    fn modem_lines(&self) -> io::Result<ModemLines> {
        self.ask(Uart::modem_lines)
    }

    fn set_modem_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        Ok(self.change(|uart, _| check_rts(uart, rts).map(|()| uart.set_lines(dtr, rts)))??)
    }

    fn hang_up(&self) -> io::Result<()> {
        self.change(|uart, now| {
            let before = uart.driver.settings().clone();
            uart.configure(&Settings { baud_rate: 0, input_baud_rate: None, ..before }, now);
            uart.set_lines(Some(false), Some(false));
        })
    }

    fn counters(&self) -> io::Result<Counters> {
        self.ask(|uart| uart.driver.counters)
    }

    fn low_latency(&self) -> io::Result<bool> {
        self.ask(|uart| uart.driver.low_latency)
    }

    fn set_low_latency(&self, on: bool) -> io::Result<()> {
        self.change(|uart, _| uart.driver.low_latency = on)
    }

    fn rs485(&self) -> io::Result<Rs485> {
        self.check_bus()?;
        self.ask(|uart| uart.driver.rs485.clone())
    }

    fn set_rs485(&self, mode: &Rs485) -> io::Result<()> {
        self.check_bus()?;
        let got = rs485_in_force(mode, self.common.verify)?;
        self.change(|uart, _| uart.driver.rs485 = got)
    }

    fn release(self: Arc<Self>, discard: bool) -> Release {
        let Claim { end, session, locked, restore, .. } = &self.claim;
        self.shared.change(|simulation| {
            simulation.ports.retain(|port| !Arc::ptr_eq(&port.common, &self.common));
            simulation.machine.change(*end, |uart, now| {
                if uart.serves(*session) {
                    uart.driver.locks.0 -= usize::from(*locked);
                    if discard {
                        uart.discard(Queue::Output);
                    }
                }
                uart.close(*session, restore.clone(), now);
            });
        });
        Reply::ready(Ok(())).into()
    }
}
