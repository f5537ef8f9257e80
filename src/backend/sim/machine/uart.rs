//! One end: a UART, its driver's state, and the ports that are open on it.

use std::time::Duration;

use super::fault::Faults;
use super::format::Format;
use super::input::{DEFAULT_CAPACITY, Input};
use super::sampler::Sampler;
use super::time::{NEVER, Ticks, ticks};
use super::transmitter::Transmitter;
use crate::backend::parts::STALL_LIMIT;
use crate::{Action, Counters, ModemLines, Queue, Rs485, Settings};

/// How long the output of a closed port waits on a line that does not move, as on Linux.
pub(super) const CLOSE_STALL_LIMIT: Ticks = ticks(STALL_LIMIT);

/// What the test sets through `End` and `Tap`. Unlike `Driver`, it lasts through an unplug.
#[derive(Debug, Default)]
pub(crate) struct Hardware {
    pub(crate) faults: Faults,
    /// The most characters that can wait to be read, if not the default.
    pub(crate) input_capacity: Option<usize>,
    pub(crate) stalled: bool,
    pub(crate) ringing: bool,
    pub(crate) latency: Duration,
    /// The transceiver's receiver is always on.
    pub(crate) echo: bool,
    /// The transceiver's driver is on while RTS is asserted, and not while there is output.
    pub(crate) rts_direction: bool,
}

/// The time from a first open to the last close. A hang-up cuts it off from the UART.
#[derive(Debug)]
pub(super) struct Session {
    id: u64,
    ports: usize,
    pub(super) input: Input,
    /// How many characters were still to be sent at the hang-up.
    unsent: usize,
}

/// The time from the last close until its output has gone.
#[derive(Debug)]
pub(super) struct Closing {
    pub(super) give_up_at: Ticks,
    restore: Option<Settings>,
}

/// All that is new each time that the device is plugged in.
#[derive(Debug)]
pub(crate) struct Driver {
    settings: Settings,
    pub(crate) rs485: Rs485,
    pub(crate) low_latency: bool,
    pub(crate) counters: Counters,
    pub(super) dtr: bool,
    rts: bool,
    pub(crate) in_break: bool,
    /// The locks that ports hold: how many, and whether the one is exclusive.
    pub(crate) locks: (usize, bool),
    /// CTS, DSR, DCD and RI, and how often each has changed.
    pub(super) inputs: [bool; 4],
    edges: [u32; 4],
}

#[derive(Debug)]
pub(crate) struct Uart {
    pub(crate) hardware: Hardware,
    pub(crate) driver: Driver,
    pub(super) plugged: bool,
    pub(super) transmitter: Transmitter,
    pub(super) sampler: Sampler,
    pub(super) session: Option<Session>,
    pub(super) closing: Option<Closing>,
    /// Sessions that were hung up, whose ports may still read what had come.
    ended: Vec<Session>,
    sessions: u64,
}

impl Driver {
    fn new() -> Self {
        Self {
            settings: Settings { hang_up_on_close: Some(true), ..Settings::default() },
            rs485: Rs485 {
                enabled: false,
                rts_on_send: true,
                receive_while_sending: false,
                terminate_bus: false,
                delay_before_send: Duration::ZERO,
                delay_after_send: Duration::ZERO,
            },
            low_latency: false,
            counters: Counters::default(),
            dtr: false,
            rts: false,
            in_break: false,
            locks: (0, false),
            inputs: [false; 4],
            edges: [0; 4],
        }
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }
}

impl Uart {
    pub(super) fn new(seed: u64) -> Self {
        let driver = Driver::new();
        let format = Format::new(driver.settings.baud_rate, &driver.settings);
        Self {
            hardware: Hardware::default(),
            driver,
            plugged: true,
            transmitter: Transmitter::new(format, seed),
            sampler: Sampler::new(format),
            session: None,
            closing: None,
            ended: Vec::new(),
            sessions: 0,
        }
    }

    pub(crate) fn is_plugged(&self) -> bool {
        self.plugged
    }

    pub(crate) fn set_plugged(&mut self, plugged: bool, now: Ticks) {
        if self.plugged && !plugged {
            self.session.iter_mut().for_each(|session| session.input.lose_batch());
            self.hang_up();
            self.transmitter.cut_off();
            self.driver = Driver::new();
            self.configure(&self.driver.settings.clone(), now);
        }
        self.plugged = plugged;
    }

    /// Adds a port, and returns its session. The first raises DTR and RTS, as on Linux.
    pub(crate) fn open(&mut self) -> u64 {
        let session = self.session.get_or_insert_with(|| {
            (self.driver.dtr, self.driver.rts, self.closing) = (true, true, None);
            self.sessions += 1;
            Session { id: self.sessions, ports: 0, input: Input::new(), unsent: 0 }
        });
        session.ports += 1;
        session.id
    }

    /// Removes a port. The last one's output goes on, and then `restore` is applied.
    pub(crate) fn close(&mut self, id: u64, restore: Option<Settings>, now: Ticks) {
        if let Some(session) = self.session_mut(id) {
            session.ports -= 1;
        }
        self.ended.retain(|session| session.ports > 0);
        if self.session.take_if(|session| session.ports == 0).is_some() {
            (self.driver.in_break, self.transmitter.suspended) = (false, false);
            self.closing = Some(Closing { give_up_at: now + CLOSE_STALL_LIMIT, restore });
        }
    }

    /// Whether the session still has the device.
    pub(crate) fn serves(&self, id: u64) -> bool {
        self.session.as_ref().is_some_and(|session| session.id == id)
    }

    pub(crate) fn is_closing(&self) -> bool {
        self.closing.is_some()
    }

    /// The characters whose last stop bit has not left, or had not at the session's hang-up.
    pub(crate) fn unsent(&self, id: u64) -> usize {
        let ended = self.ended.iter().find(|session| session.id == id);
        ended.map_or(self.transmitter.unsent(), |session| session.unsent)
    }

    pub(super) fn input(&mut self, id: u64) -> Option<&mut Input> {
        self.session_mut(id).map(|session| &mut session.input)
    }

    fn session_mut(&mut self, id: u64) -> Option<&mut Session> {
        self.session.iter_mut().chain(&mut self.ended).find(|session| session.id == id)
    }

    /// A speed of zero lowers DTR and RTS, and leaves the wire at the speed that it had.
    pub(crate) fn configure(&mut self, settings: &Settings, now: Ticks) {
        let driver = &mut self.driver;
        if (settings.baud_rate == 0) != (driver.settings.baud_rate == 0) {
            (driver.dtr, driver.rts) = (settings.baud_rate != 0, settings.baud_rate != 0);
        }
        let hang_up_on_close = settings.hang_up_on_close.or(driver.settings.hang_up_on_close);
        let input_baud_rate = settings.input_baud_rate.filter(|&rate| rate != settings.baud_rate);
        driver.settings = Settings { hang_up_on_close, input_baud_rate, ..settings.clone() };
        self.transmitter.paused &= driver.settings.obeys_stop();
        if settings.baud_rate != 0 {
            self.transmitter.format = Format::new(settings.baud_rate, settings);
            let format = Format::new(input_baud_rate.unwrap_or(settings.baud_rate), settings);
            if format != *self.sampler.format() {
                self.sampler.restart(now, format);
            }
        }
    }

    pub(crate) fn discard(&mut self, queue: Queue) {
        if queue != Queue::Output {
            self.session.iter_mut().for_each(|session| session.input.discard());
            self.unthrottle();
        }
        if queue != Queue::Input {
            self.transmitter.queue.clear();
        }
    }

    pub(crate) fn flow(&mut self, action: Action) {
        let (transmitter, settings) = (&mut self.transmitter, &self.driver.settings);
        match action {
            Action::SuspendOutput => transmitter.suspended = true,
            Action::ResumeOutput => (transmitter.suspended, transmitter.paused) = (false, false),
            Action::SendStop => transmitter.send_urgent(settings.stop_char),
            Action::SendStart => transmitter.send_urgent(settings.start_char),
        }
    }

    pub(crate) fn set_lines(&mut self, dtr: Option<bool>, rts: Option<bool>) {
        let driver = &mut self.driver;
        (driver.dtr, driver.rts) = (dtr.unwrap_or(driver.dtr), rts.unwrap_or(driver.rts));
    }

    pub(crate) fn modem_lines(&self) -> ModemLines {
        let [cts, dsr, dcd, ri] = self.driver.inputs;
        let (dtr, rts, edges) = (self.driver.dtr, self.rts(), self.driver.edges);
        ModemLines { cts, dsr, dcd, ri, dtr, rts, edges }
    }

    /// The level of the RTS pin, which flow control and the RS-485 mode also move.
    pub(super) fn rts(&self) -> bool {
        let Driver { rs485, settings, rts, .. } = &self.driver;
        match rs485.enabled {
            true => {
                (self.transmitter.is_driver_enabled() || self.driver.in_break) == rs485.rts_on_send
            }
            false => *rts && !(settings.rts_cts && self.is_throttled()),
        }
    }

    pub(super) fn input_capacity(&self) -> usize {
        self.hardware.input_capacity.unwrap_or(DEFAULT_CAPACITY)
    }

    /// Lets the far end go on, if there is room for its output again.
    pub(crate) fn unthrottle(&mut self) {
        let capacity = self.input_capacity();
        self.session.iter_mut().for_each(|session| session.input.unthrottle(capacity));
    }

    pub(super) fn is_throttled(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.input.is_throttled())
    }

    /// Takes note of the far end's lines, and returns whether that was a hang-up.
    pub(super) fn sense(&mut self, far_dtr: bool, far_rts: bool) -> bool {
        let inputs = [far_rts, far_dtr, far_dtr, self.hardware.ringing];
        if inputs == self.driver.inputs {
            return false;
        }
        let before = std::mem::replace(&mut self.driver.inputs, inputs);
        for (line, edges) in self.driver.edges.iter_mut().enumerate() {
            *edges = edges.wrapping_add(u32::from(before[line] != inputs[line]));
        }
        let lost = before[2] && !far_dtr && !self.driver.settings.local && self.session.is_some();
        if lost {
            self.hang_up();
        }
        lost
    }

    fn hang_up(&mut self) {
        if let Some(mut session) = self.session.take() {
            session.input.release();
            self.ended.push(Session { unsent: self.transmitter.unsent(), ..session });
        }
        self.driver.locks = (0, false);
        self.shut_down();
    }

    /// Ends a close whose output has gone, or has stood still for too long.
    pub(super) fn finish_closing(&mut self, now: Ticks) {
        let over =
            |closing: &mut Closing| self.transmitter.unsent() == 0 || closing.give_up_at <= now;
        if let Some(closing) = self.closing.take_if(over) {
            closing.restore.inspect(|settings| self.configure(settings, now));
            self.shut_down();
        }
    }

    fn shut_down(&mut self) {
        self.transmitter.reset();
        (self.closing, self.driver.in_break) = (None, false);
        if self.driver.settings.hang_up_on_close == Some(true) {
            (self.driver.dtr, self.driver.rts) = (false, false);
        }
    }

    /// When something other than an edge or a frame's end next needs doing.
    pub(super) fn alarm(&self) -> Ticks {
        let batch = self.session.as_ref().map_or(NEVER, |session| session.input.release_at);
        let closing = self.closing.as_ref().map_or(NEVER, |closing| closing.give_up_at);
        batch.min(closing).min(self.transmitter.alarm())
    }
}

pub(super) fn count(counter: &mut u32) {
    *counter = counter.wrapping_add(1);
}
