//! The output tracker that the real back ends share, against the simulated UART.
//!
//! The UART's own queue plays the device's buffer, and a count plays the kernel's queue in front of
//! it. The tracker is told only what a back end could find out, and the UART's log is the truth.

use std::time::{Duration, Instant};

use fastrand::Rng;

use super::{Machine, Wiring, duration, ticks};
use crate::Settings;
use crate::backend::Output;
use crate::backend::parts::{DeviceBuffer, OutputTracker};

// The tracker's documented limits. They are repeated here so that loosening one fails this test.
const LONGEST_PAUSE: Duration = Duration::from_millis(250);
const PACKET: usize = 32;

struct Rig {
    machine: Machine,
    settings: Settings,
    device: DeviceBuffer,
    tracker: OutputTracker,
    start: Instant,
    now: Duration,
    /// The bytes in the kernel's queue.
    queued: usize,
    /// When flow control began and ended holding the line. The last end may be still to come.
    holds: Vec<(Duration, Duration)>,
    rng: Rng,
}

impl Rig {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let rate = rng.choice([300, 9600, 115_200, 921_600]).unwrap();
        let framing = rng.choice(["8N1", "7E2", "8N1 rtscts", "8E1 rtscts"]).unwrap();
        let settings: Settings = format!("{rate} {framing}").parse().unwrap();
        let capacity = rng.choice([2, 16, 64, 256]).unwrap();
        let device =
            DeviceBuffer { capacity, can_be_asked: rng.u8(..4) == 0, count_step: capacity };

        let mut machine = Machine::new(Wiring::Cable, 0);
        for settings in [settings.clone(), Settings { receiver: false, ..settings.clone() }] {
            let end = machine.add();
            machine.change(end, |uart, now| {
                uart.open();
                uart.configure(&settings, now);
            });
        }
        machine.log.follow();
        let start = Instant::now();
        let tracker = OutputTracker::new(device, &settings, start);
        let (now, queued, holds) = (Duration::ZERO, 0, Vec::new());
        Self { machine, settings, device, tracker, start, now, queued, holds, rng }
    }

    fn write(&mut self) {
        let most = self.rng.choice([1, 10, 100, 600]).unwrap();
        let count = self.rng.usize(1..=most);
        self.queued += count;
        self.tracker.wrote(count, self.start + self.now);
        self.fill_device();
    }

    /// Has the far end lower our CTS for a while, from a few characters' time to many looks.
    fn hold(&mut self) {
        if self.settings.rts_cts && self.hold_end().is_none() {
            let length = match self.rng.bool() {
                true => self.settings.time_to_send(self.rng.usize(1..300)),
                false => Duration::from_millis(self.rng.u64(1..3000)),
            };
            self.holds.push((self.now, self.now + length));
            self.fill_device();
        }
    }

    fn hold_end(&self) -> Option<Duration> {
        self.holds.last().map(|&(_, end)| end).filter(|&end| end > self.now)
    }

    fn fill_device(&mut self) {
        let count = self.queued.min(self.device.capacity - self.machine.uart(0).output_queued());
        self.machine.change(0, |uart, _| uart.write(&vec![0xff; count]));
        self.queued -= count;
        // The one documented exception: nothing shows a hold in such a device behind an empty queue.
        if let Some((_, end)) =
            self.holds.last_mut().filter(|_| self.queued == 0 && !self.device.can_be_asked)
        {
            *end = self.now.min(*end);
        }
        let clear_to_send = self.hold_end().is_none();
        self.machine.change(1, |uart, _| uart.set_lines(None, Some(clear_to_send)));
    }

    /// Lets time pass, and tops the device up before it can run dry.
    fn run_until(&mut self, time: Duration) {
        while self.now < time {
            let refill = self.now + self.settings.time_to_send(self.device.capacity / 2);
            let next = self.hold_end().or((self.queued > 0).then_some(refill));
            self.now = next.map_or(time, |next| next.min(time));
            self.machine.advance(ticks(self.now));
            self.fill_device();
        }
    }

    /// Tells the tracker what a back end would find.
    fn look(&mut self) {
        let now = self.start + self.now;
        self.tracker.counted(self.queued, now);
        if self.device.can_be_asked && self.queued == 0 {
            match self.machine.uart(0).has_sent() {
                true => self.tracker.transmitted(self.tracker.written(), now),
                false => self.tracker.still_transmitting(),
            }
        }
    }

    /// When the last stop bit of the first `count` bytes leaves, if the last of them has begun.
    fn time_sent(&self, count: u64) -> Option<Duration> {
        let mut bytes =
            self.machine.log.since(0).iter().filter(|entry| entry.signal.byte().is_some());
        let frame = duration(self.machine.uart(0).transmitter.format.frame);
        // Both are rounded up to a nanosecond.
        Some(bytes.nth(count as usize - 1)?.time + frame - Duration::from_nanos(2))
    }

    /// Drains what has been written, while another task makes `later_writes`, and checks the time.
    fn drain(&mut self, mut later_writes: usize) -> Result<(), String> {
        let (began, target, is_partial) = (self.now, self.tracker.written(), later_writes > 0);
        loop {
            self.look();
            let except_last = (self.tracker.written() - target) as usize;
            let Output::LookAgainAt(next) =
                self.tracker.progress(except_last, self.start + self.now)
            else {
                break;
            };
            let next = next - self.start;
            if later_writes > 0 && self.rng.bool() {
                let time = self.now + (next - self.now).mul_f64(self.rng.f64());
                self.run_until(time);
                self.write();
                later_writes -= 1;
            } else {
                self.run_until(next);
            }
            if self.rng.u8(..16) == 0 {
                self.hold();
            }
        }
        let Some(sent) = self.time_sent(target).filter(|&sent| sent <= self.now) else {
            return Err(format!("early: byte {target} had not left at {:?}", self.now));
        };
        // Later bytes that are held in the device hide whether the earlier ones have left.
        let due = sent.max(began);
        let overlap =
            |&(from, to): &(Duration, Duration)| to.min(self.now).saturating_sub(from.max(due));
        let held = if is_partial { self.holds.iter().map(overlap).sum() } else { Duration::ZERO };
        let late = self.now - due - held;
        let mut bound = self.settings.time_to_send(self.device.capacity + 1) + LONGEST_PAUSE;
        if !self.settings.rts_cts && !is_partial {
            bound = bound.min(self.settings.time_to_send(PACKET + 2) + Duration::from_millis(5));
        }
        if late > bound {
            Err(format!("late by {late:?}, and the bound is {bound:?}"))
        } else {
            Ok(())
        }
    }
}

#[test]
fn a_drain_is_never_early_and_never_later_than_its_bound() {
    let mut failures = Vec::new();
    let seeds = std::env::var("STOPBIT_SEEDS").map_or(150, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let mut rig = Rig::new(seed);
        rig.write();
        for step in 0..40 {
            let mut result = Ok(());
            match rig.rng.u8(..10) {
                0..3 => rig.write(),
                3 => rig.hold(),
                4 => rig.look(),
                5..8 => {
                    let most = rig.rng.choice([3, 50, 1000]).unwrap();
                    let time = rig.settings.char_time().mul_f64(rig.rng.f64() * f64::from(most));
                    rig.run_until(rig.now + time);
                }
                8 => result = rig.drain(0),
                _ => result = rig.drain(4),
            }
            if let Err(problem) = result {
                let Rig { settings, device, .. } = &rig;
                failures
                    .push(format!("seed {seed}, step {step}, {settings}, {device:?}: {problem}"));
                break;
            }
        }
    }
    assert!(failures.is_empty(), "{} failed:\n{}", failures.len(), failures.join("\n"));
}
