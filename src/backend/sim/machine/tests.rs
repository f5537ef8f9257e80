//! The machine against a slow and plain receiver, and against itself.

use std::time::Duration;

use fastrand::Rng;

use super::format::{Format, Symbol};
use super::noise::Random;
use super::sampler::Sampler;
use super::*;
use crate::{Counters, Event, Settings};

/// A speed and framing as plain numbers. The slow side shares no code with the machine.
#[derive(Clone, Copy, Debug)]
struct Plain {
    rate: usize,
    data: usize,
    parity: char,
    stops: usize,
}

impl Plain {
    fn random(rng: &mut Rng, rate: usize) -> Self {
        let parity = rng.choice("NNOEMS".chars().collect::<Vec<_>>()).unwrap();
        Self { rate, data: rng.usize(5..=8), parity, stops: rng.usize(1..=2) }
    }

    fn settings(self, options: &str) -> Settings {
        let Self { rate, data, parity, stops } = self;
        format!("{rate} {data}{parity}{stops} {options}").trim().parse().unwrap()
    }

    fn parity_bit(self, data: &[bool]) -> Option<bool> {
        let odd = data.iter().fold(false, |odd, &bit| odd != bit);
        [('O', !odd), ('E', odd), ('M', true), ('S', false)]
            .into_iter()
            .find_map(|(letter, bit)| (letter == self.parity).then_some(bit))
    }

    fn frame(self, byte: u8) -> Vec<bool> {
        let data = Vec::from_iter((0..self.data).map(|place| (byte >> place) & 1 == 1));
        let parity = Vec::from_iter(self.parity_bit(&data));
        [vec![false], data, parity, vec![true; self.stops]].concat()
    }

    /// Walks along `wave`, in which a bit of ours lasts `bit` steps.
    fn receive(self, wave: &[bool], bit: usize) -> Vec<Symbol> {
        let level = |step: usize| wave.get(step).copied().unwrap_or(true);
        let (mut symbols, mut step) = (Vec::new(), 0);
        while step < wave.len() {
            if level(step) || step > 0 && !level(step - 1) {
                step += 1;
                continue;
            }
            step += bit / 2;
            if !level(step) {
                let mut sample = || {
                    step += bit;
                    level(step)
                };
                let data = Vec::from_iter((0..self.data).map(|_| sample()));
                let parity = (self.parity != 'N').then(&mut sample);
                let stop = sample();
                let byte = data.iter().rev().fold(0, |byte, &bit| byte * 2 + u8::from(bit));
                symbols.push(match (byte, parity, stop) {
                    (0, None | Some(false), false) => Symbol::Break,
                    _ if parity != self.parity_bit(&data) => Symbol::BadParity(byte),
                    (_, _, false) => Symbol::BadStop(byte),
                    _ => Symbol::Sound(byte),
                });
            }
            step += 1;
        }
        symbols
    }
}

/// A machine with a port open on each end. Every session is number 1.
fn machine(wiring: Wiring, seed: u64, settings: &[Settings]) -> Machine {
    let mut machine = Machine::new(wiring, seed);
    settings.iter().for_each(|_| _ = machine.add());
    for (end, settings) in settings.iter().enumerate() {
        machine.change(end, |uart, now| {
            uart.open();
            uart.configure(settings, now);
        });
    }
    machine
}

fn events(machine: &mut Machine, end: usize) -> Vec<Result<u8, Event>> {
    let mut byte = [0];
    let next = || match machine.read(end, 1, &mut &mut byte[..]).0? {
        Event::Data(_) => Some(Ok(byte[0])),
        other => Some(Err(other)),
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn the_sampler_agrees_with_a_slow_one_on_any_waveform() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..1500 {
        let (plain, bit) = (Plain::random(&mut rng, 9600), 16);
        let format = Format::new(9600, &plain.settings(""));
        let longest = [3, 40, 250][rng.usize(..3)];
        let runs = (0..30).map(|run| vec![run % 2 == 1; rng.usize(1..=longest)]);
        let wave = Vec::from_iter(runs.flatten().chain([true; 200]));

        let (mut sampler, mut symbols) = (Sampler::new(format), Vec::new());
        for (step, &level) in wave.iter().enumerate() {
            let now = format.bit * step as Ticks / bit as Ticks;
            symbols.extend(sampler.take(now));
            sampler.hear(now, level);
        }
        assert_eq!(symbols, plain.receive(&wave, bit), "{plain:?} on {wave:?}");
    }
}

#[test]
fn a_cable_agrees_with_the_slow_receiver_at_any_two_speeds_and_framings() {
    let (mut rng, mut faults) = (Rng::with_seed(2), [0; 3]);
    for _ in 0..1500 {
        // In steps of 1 / (2 * base * ours * theirs) seconds, every edge and sample is exact.
        let base = [50, 1200, 4801, 115_200][rng.usize(..4)];
        let (ours, theirs) = (rng.usize(1..=24), rng.usize(1..=24));
        let [sender, receiver] = [ours, theirs].map(|rate| Plain::random(&mut rng, base * rate));
        let bytes =
            Vec::from_iter((0..rng.usize(1..12)).map(|_| (rng.u8(..) & rng.u8(..)) | rng.u8(..)));
        let bits = bytes.iter().flat_map(|&byte| sender.frame(byte));
        let wave = Vec::from_iter(bits.flat_map(|bit| vec![bit; 2 * theirs]));
        let symbols = receiver.receive(&wave, 2 * ours);

        let settings = [sender.settings(""), receiver.settings("errors=report breaks=report")];
        let mut machine = machine(Wiring::Cable, 0, &settings);
        machine.change(0, |uart, _| uart.write(&bytes));
        machine.advance(ticks(Duration::from_secs(10)));

        let mut counters = Counters { received: symbols.len() as u32, ..Counters::default() };
        let expected = Vec::from_iter(symbols.iter().map(|&symbol| {
            let (byte, counter) = match symbol {
                Symbol::Sound(byte) => return Ok(byte),
                Symbol::BadParity(byte) => (byte, &mut counters.parity_errors),
                Symbol::BadStop(byte) => (byte, &mut counters.framing_errors),
                Symbol::Break => (0, &mut counters.breaks),
            };
            *counter += 1;
            Err(if byte == 0 { Event::Break } else { Event::Damaged(byte) })
        }));
        assert_eq!(events(&mut machine, 1), expected, "{bytes:x?} from {sender:?} to {receiver:?}");
        assert_eq!(machine.uart(1).driver.counters, counters);
        faults[0] += counters.parity_errors;
        faults[1] += counters.framing_errors;
        faults[2] += counters.breaks;
    }
    assert!(faults.iter().all(|&count| count > 100), "too few faults were tried: {faults:?}");
}

/// With looks less than a character apart, no edge is ever skipped.
#[test]
fn how_often_the_time_is_told_changes_nothing() {
    let run = |seed: u64, looks: u32| {
        let mut rng = Rng::with_seed(seed);
        let (wiring, ends) = if seed % 2 == 0 { (Wiring::Cable, 2) } else { (Wiring::Bus, 3) };
        let texts =
            ["9600 8E1 xonxoff", "9600 8E1 ixon ixany", "9600 8E1", "9600 8N2", "19200 7N2"];
        let choices = rng.usize(3..=5);
        let settings =
            Vec::from_iter((0..ends).map(|_| texts[rng.usize(..choices)].parse().unwrap()));
        let mut machine = machine(wiring, seed, &settings);
        machine.noise = Noise {
            bit_error: Probability::new(0.01).unwrap(),
            loss: Probability::new(0.02).unwrap(),
        };
        let start = machine.log.follow();
        for _ in 0..40 {
            let bytes = Vec::from_iter((0..rng.usize(..9)).map(|_| rng.u8(..32)));
            machine.change(rng.usize(..ends), |uart, _| {
                uart.write(&bytes);
                uart.driver.in_break = rng.u8(..20) == 0;
                uart.hardware.echo = rng.bool();
                uart.driver.rs485.enabled = wiring == Wiring::Bus && rng.bool();
                uart.driver.rs485.delay_before_send = Duration::from_millis(rng.u64(..3));
            });
            let (now, pause) = (machine.now(), ticks(Duration::from_micros(rng.u64(..15_000))));
            for look in 1..=looks {
                machine.advance(now + pause * Ticks::from(look) / Ticks::from(looks));
            }
        }
        let log = machine.log.since(start).to_vec();
        let results = |end| (events(&mut machine, end), machine.uart(end).driver.counters);
        (log, Vec::from_iter((0..ends).map(results)))
    };
    for seed in 0..200 {
        assert_eq!(run(seed, 1), run(seed, 37), "seed {seed}");
    }
}

#[test]
fn a_long_stream_does_not_drift() {
    // No bit at this speed is a whole number of nanoseconds, but 7001 characters take 10 seconds.
    let mut machine = machine(Wiring::Cable, 0, &[Settings::new(7001), Settings::new(7001)]);
    let mut left = 7001 * 6;
    while left > 0 {
        left -= machine.change(0, |uart, _| uart.write(&vec![0x55; left.min(4096)]));
        machine.advance(machine.next_wake_time(0, Want::Room));
    }
    let end = machine.next_wake_time(0, Want::Sent);
    assert_eq!(duration(end), Duration::from_secs(60));
    machine.advance(end - 1);
    assert!(!machine.uart(0).has_sent());
    machine.advance(end);
    assert!(machine.uart(0).has_sent());
}

#[test]
fn the_generator_is_splitmix64() {
    let mut random = Random::new(0);
    assert_eq!([random.next(), random.next()], [0xe220_a839_7b1d_cdaf, 0x6e78_9e6a_a1b9_65f4]);
}
