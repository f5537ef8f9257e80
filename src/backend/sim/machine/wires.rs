//! The wires, which carry each UART's levels to the others from one edge to the next.

use bytes::BufMut;

use super::diagnosis::Character;
use super::fault::Fault;
use super::log::{Log, Problem, Signal};
use super::noise::{Noise, Random};
use super::time::{NEVER, Ticks};
use super::uart::Uart;
use crate::Event;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wiring {
    /// Two ends, with a wire each way and the modem lines crossed.
    Cable,
    /// One wire, which any tap may drive.
    Bus,
}

/// A UART, and its place on the wire.
#[derive(Debug)]
pub(super) struct Node {
    pub(super) uart: Uart,
    driving: bool,
    listening: bool,
    /// The log's place for the character that is on its way.
    entry: Option<usize>,
    /// That character, if it is in the log and the wire is carrying it.
    character: Option<Character>,
    /// The latest character that this end received was lost to a full input queue.
    overrun: bool,
    /// The levels that the log last heard of, in the order of `LOGGED`.
    logged: [bool; 5],
}

const LOGGED: [fn(bool) -> Signal; 5] =
    [Signal::Plugged, Signal::Dtr, Signal::Rts, Signal::Break, Signal::Ring];

#[derive(Debug)]
pub(crate) struct Machine {
    pub(crate) wiring: Wiring,
    pub(crate) noise: Noise,
    pub(crate) log: Log,
    pub(super) nodes: Vec<Node>,
    now: Ticks,
    /// The next edge or other event.
    pub(super) next: Ticks,
    /// The earliest of the UARTs' alarms.
    alarm: Ticks,
    /// Gives each UART a seed, so that one's traffic does not change which of another's bits are hit.
    seeds: Random,
    /// With the time of the last edge, this decides the level while drivers disagree.
    collision_seed: u64,
    last_edge: Ticks,
}

impl Machine {
    pub(crate) fn new(wiring: Wiring, seed: u64) -> Self {
        let mut seeds = Random::new(seed);
        Self {
            wiring,
            noise: Noise::default(),
            log: Log::default(),
            nodes: Vec::new(),
            now: 0,
            next: NEVER,
            alarm: NEVER,
            collision_seed: seeds.next(),
            last_edge: 0,
            seeds,
        }
    }

    /// Adds an end, and returns its index.
    pub(crate) fn add(&mut self) -> usize {
        let (uart, logged) = (Uart::new(self.seeds.next()), [true, false, false, false, false]);
        let (entry, character, overrun) = (None, None, false);
        self.nodes.push(Node {
            uart,
            driving: false,
            listening: true,
            entry,
            character,
            overrun,
            logged,
        });
        self.nodes.len() - 1
    }

    pub(crate) fn ends(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn now(&self) -> Ticks {
        self.now
    }

    pub(crate) fn uart(&self, end: usize) -> &Uart {
        &self.nodes[end].uart
    }

    /// Changes a UART at the present time, which `change` is given, and lets that take effect.
    pub(crate) fn change<T>(
        &mut self,
        end: usize,
        change: impl FnOnce(&mut Uart, Ticks) -> T,
    ) -> T {
        let result = change(&mut self.nodes[end].uart, self.now);
        self.run_drivers();
        self.propagate_levels();
        result
    }

    /// Takes a session's next event, and says whether that has ended flow control's hold on the far end.
    pub(crate) fn read(
        &mut self,
        end: usize,
        session: u64,
        out: &mut dyn BufMut,
    ) -> (Option<Event>, bool) {
        let uart = &mut self.nodes[end].uart;
        let was_throttled = uart.is_throttled();
        let event = uart.input(session).and_then(|input| input.read(out));
        uart.unthrottle();
        let unthrottled = was_throttled && !uart.is_throttled();
        if unthrottled {
            self.change(end, |_, _| ());
        }
        (event, unthrottled)
    }

    pub(crate) fn input_queued(&mut self, end: usize, session: u64) -> usize {
        self.nodes[end].uart.input(session).map_or(0, |input| input.len())
    }

    /// Lets all happen that is due by `time`. An earlier time than the last changes nothing.
    pub(crate) fn advance(&mut self, time: Ticks) {
        while self.next <= time {
            let now = self.next;
            let mut more_than_an_edge = self.alarm <= now;
            for Node { uart, .. } in &mut self.nodes {
                if uart.transmitter.shifter.next == now {
                    more_than_an_edge |= uart.transmitter.shifter.shift();
                    self.last_edge = now;
                }
                more_than_an_edge |= uart.sampler.due() <= now;
            }
            self.now = now;
            if more_than_an_edge {
                self.run_drivers();
            }
            self.propagate_levels();
            if more_than_an_edge {
                (0..self.nodes.len()).for_each(|end| self.skip_edges(end, time));
            }
        }
        self.now = self.now.max(time);
    }

    /// Does the drivers' work. Input comes first, so that it can hold back the next character.
    fn run_drivers(&mut self) {
        let now = self.now;
        for Node { uart, overrun, .. } in &mut self.nodes {
            let is_due = uart.sampler.due() <= now;
            let lost = uart.receive(now);
            *overrun = if is_due { lost } else { *overrun };
            uart.finish_closing(now);
            uart.send_flow_control();
        }
        if self.log.is_followed() {
            self.note_problems();
        }
        // A hang-up or an unplug lowers DTR, which can hang up the other end in turn.
        while self.propagate_modem_lines() || self.unplug_where_aimed() {}

        let mut drivers = 0;
        self.alarm = NEVER;
        for (end, node) in self.nodes.iter_mut().enumerate() {
            let written = node.uart.transmitter.urgent.is_empty();
            let started = node.uart.transmit(now, &self.noise);
            node.switch(self.wiring);
            node.log(now, end, started, written, &mut self.log);
            drivers += usize::from(node.driving);
            self.alarm = self.alarm.min(node.uart.alarm());
        }
        if self.wiring == Wiring::Bus && drivers > 1 {
            self.nodes.iter().for_each(|node| self.log.amend(node.entry, Signal::Collided));
        }
    }

    /// Notes in the log who could not read a character that has just ended, and why.
    fn note_problems(&mut self) {
        for sender in 0..self.nodes.len() {
            let Node { uart, entry, character, .. } = &mut self.nodes[sender];
            let Some(place) = entry.filter(|_| uart.transmitter.shifter.end <= self.now) else {
                continue;
            };
            let Some(character) = character.take() else { continue };
            let character = Character { followed: uart.is_ready_to_send(), ..character };
            let mut anyone_open = false;
            for (end, node) in self.nodes.iter_mut().enumerate().filter(|(end, _)| *end != sender) {
                let is_open = node.uart.session.is_some();
                let overrun = std::mem::take(&mut node.overrun).then_some(Problem::Overrun);
                // A bus may well have taps that take no part.
                if is_open || self.wiring == Wiring::Cable {
                    let problem = node.uart.problem_with(&character).or(overrun);
                    problem.inspect(|&problem| self.log.note(place, end, problem));
                }
                anyone_open |= is_open;
            }
            if self.wiring == Wiring::Bus && !anyone_open {
                self.log.note(place, sender, Problem::NobodyListens);
            }
        }
    }

    /// Carries out an unplug that is aimed at a character about to begin, if there is one.
    fn unplug_where_aimed(&mut self) -> bool {
        let aimed = self.nodes.iter_mut().enumerate().find_map(|(sender, Node { uart, .. })| {
            if uart.hardware.faults.is_empty() || !uart.is_ready_to_send() {
                return None;
            }
            let unplugs = [Fault::UnplugReceiver, Fault::UnplugSender];
            Some((sender, unplugs.into_iter().find(|&fault| uart.hardware.faults.take(fault))?))
        });
        let Some((sender, fault)) = aimed else { return false };
        for (end, node) in self.nodes.iter_mut().enumerate() {
            if (end == sender) == (fault == Fault::UnplugSender) {
                node.uart.set_plugged(false, self.now);
            }
        }
        true
    }

    /// Returns whether an end has hung up.
    fn propagate_modem_lines(&mut self) -> bool {
        let mut hung_up = false;
        for end in 0..self.nodes.len() {
            let far = self.nodes.get(end ^ 1).filter(|_| self.wiring == Wiring::Cable);
            let (dtr, rts) =
                far.map_or((false, false), |far| (far.uart.driver.dtr, far.uart.rts()));
            hung_up |= self.nodes[end].uart.sense(dtr, rts);
        }
        hung_up
    }

    /// Gives each receiver the level that it hears now, and finds the next event.
    fn propagate_levels(&mut self) {
        let (mut drivers, mut lows) = (0, 0);
        for node in &self.nodes {
            drivers += usize::from(node.driving);
            lows += usize::from(node.pulls_low());
        }
        let bus = match self.wiring {
            Wiring::Cable => None,
            Wiring::Bus if lows == 0 || lows == drivers => Some(lows == 0),
            Wiring::Bus => Some(
                Random::new(self.collision_seed ^ (self.last_edge >> 32) as u64).next() & 1 == 1,
            ),
        };
        for node in &mut self.nodes {
            let level = bus.unwrap_or(lows == usize::from(node.pulls_low()));
            node.uart.sampler.hear(self.now, level || !node.listening);
        }
        self.find_next();
    }

    fn find_next(&mut self) {
        self.next = self.nodes.iter().fold(self.alarm, |next, Node { uart, .. }| {
            next.min(uart.sampler.due()).min(uart.transmitter.shifter.next)
        });
    }

    /// A short cut with the same result. If `talker` begins a frame now, which is over by `time`,
    /// which nothing can disturb, and with which all who hear it are in step, they get it whole.
    fn skip_edges(&mut self, talker: usize, time: Ticks) {
        let Node { uart, driving, .. } = &self.nodes[talker];
        let (format, end) = (uart.transmitter.format, uart.transmitter.shifter.end);
        let levels = uart.transmitter.shifter.frame;
        let sound = levels & 1 == 0 && levels >> format.stop == u16::MAX >> format.stop;
        if end != self.now + format.frame
            || end > time
            || !sound
            || !driving
            || uart.driver.in_break
        {
            return;
        }
        let on_bus = self.wiring == Wiring::Bus;
        let hears =
            |index: usize, node: &Node| if on_bus { node.listening } else { index != talker };
        let undisturbed = self.nodes.iter().enumerate().all(|(index, node)| {
            let Uart { sampler, transmitter, .. } = &node.uart;
            let in_step = match hears(index, node) {
                true => sampler.is_in_step(&format, end) && !node.uart.is_closing(),
                false => !on_bus || sampler.due() == NEVER,
            };
            // On a bus, any other event could make a second talker start.
            let silent = index == talker || !node.driving && !transmitter.shifter.is_busy();
            in_step && (!on_bus || silent && self.alarm >= end)
        });
        if undisturbed {
            for (index, node) in self.nodes.iter_mut().enumerate() {
                if hears(index, node) {
                    node.uart.sampler.hear_frame(levels);
                }
            }
            self.nodes[talker].uart.transmitter.shifter.skip();
            self.find_next();
        }
    }
}

impl Node {
    fn pulls_low(&self) -> bool {
        self.driving & (self.uart.driver.in_break | !self.uart.transmitter.shifter.level)
    }

    /// Turns the transceiver's driver and receiver on or off.
    fn switch(&mut self, wiring: Wiring) {
        let Uart { hardware, driver, transmitter, .. } = &self.uart;
        (self.driving, self.listening) = match wiring {
            Wiring::Cable => (true, true),
            Wiring::Bus => {
                let sending = transmitter.is_driver_enabled() || driver.in_break;
                let driving = if hardware.rts_direction { self.uart.rts() } else { sending };
                let listening = match driver.rs485.enabled && sending {
                    true => driver.rs485.receive_while_sending,
                    false => hardware.echo || !driving,
                };
                (driving, listening)
            }
        };
    }

    fn log(
        &mut self,
        now: Ticks,
        end: usize,
        started: Option<Signal>,
        written: bool,
        log: &mut Log,
    ) {
        let Uart { hardware, driver, transmitter, plugged, .. } = &self.uart;
        let levels = [*plugged, driver.dtr, self.uart.rts(), driver.in_break, hardware.ringing];
        if levels != self.logged {
            for line in (0..levels.len()).filter(|&line| levels[line] != self.logged[line]) {
                log.add(now, end, LOGGED[line](levels[line]), false);
            }
            self.logged = levels;
        }
        if let Some(signal) = started {
            self.entry = log.add(now, end, signal, transmitter.burst > 0);
            let (format, preceded) = (transmitter.format, transmitter.burst > 0);
            let carried = signal.byte().filter(|_| !matches!(signal, Signal::Lost(_)));
            self.character = self.entry.and(carried).map(|byte| Character {
                byte,
                format,
                preceded,
                followed: false,
                written,
            });
        } else if transmitter.shifter.end <= now {
            self.entry = None;
        }
        if let Some(place) = self.entry.filter(|_| !self.driving && *plugged) {
            log.note(place, end, Problem::NotDriving);
        }
        if !self.driving || driver.in_break || !plugged {
            log.amend(self.entry.take(), Signal::Lost);
        }
    }
}
