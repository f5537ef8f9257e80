//! Which operations a port has in flight, as a state machine with no I/O and no clock.

use std::mem;
use std::time::{Duration, Instant};

use super::input::{Input, lost_its_bytes};
use super::output::Output;
use super::retry::Retry;
use super::win32::{Completion, ErrorCode, Op, Status, words};
use crate::Counters;
use crate::backend::Wait;

/// How often the driver is asked for a sign of life while someone waits. Some tell of an unplug
/// only by failing the next call.
const PROBE_INTERVAL: Duration = Duration::from_millis(500);

/// How long the report of a hang-up waits for the cancelled read, which may still bring bytes.
pub(super) const LAST_READ_GRACE: Duration = Duration::from_millis(250);

pub(super) enum Command {
    Start(Op, Vec<u8>),
    Cancel(Op),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Flight {
    #[default]
    Idle,
    Flying,
    Cancelled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// The settings have not been applied yet, so nothing is read.
    Opening,
    Running,
    Failing(ErrorCode, Instant),
    Gone(ErrorCode),
    Closing,
}

pub(super) struct Machine {
    pub(super) input: Input,
    pub(super) output: Output,
    /// The bytes moved, and how often a status has shown each kind of error.
    pub(super) counters: Counters,
    /// Whether to wait for changes of the modem lines, and the `EV_` bits of those seen.
    pub(super) watch_lines: bool,
    pub(super) line_events: u32,
    phase: Phase,
    flights: [Flight; Op::ALL.len()],
    /// Reusable buffers for `Op::Status`, `Op::Urgent` and `Op::Events`.
    spare_buffers: [Vec<u8>; Op::ALL.len()],
    /// When the status in flight was asked for.
    asked: Option<Instant>,
    /// The driver gives no status.
    no_status: bool,
    /// The driver has given a status before. If it now calls the request unsupported, the device
    /// has gone.
    has_given_status: bool,
    probe_at: Option<Instant>,
    status_owed: bool,
    status_retry: Retry,
    events_retry: Retry,
}

impl Machine {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            input: Input::default(),
            output: Output::new(false, now),
            counters: Counters::default(),
            watch_lines: false,
            line_events: 0,
            phase: Phase::Opening,
            flights: Default::default(),
            spare_buffers: Default::default(),
            asked: None,
            no_status: false,
            has_given_status: false,
            probe_at: None,
            status_owed: false,
            status_retry: Retry::default(),
            events_retry: Retry::default(),
        }
    }

    pub(super) fn start(&mut self) {
        if self.phase == Phase::Opening {
            self.phase = Phase::Running;
        }
    }

    pub(super) fn is_started(&self) -> bool {
        self.phase != Phase::Opening
    }

    pub(super) fn close(&mut self) {
        if self.gone().is_none() {
            self.phase = Phase::Closing;
        }
    }

    /// Begins a hang-up.
    pub(super) fn fail(&mut self, code: ErrorCode, now: Instant) {
        if matches!(self.phase, Phase::Opening | Phase::Running) {
            self.phase = Phase::Failing(code, now + LAST_READ_GRACE);
        }
    }

    /// The error that showed the device to have gone. No more input comes after it.
    pub(super) fn gone(&self) -> Option<ErrorCode> {
        match self.phase {
            Phase::Gone(code) => Some(code),
            _ => None,
        }
    }

    pub(super) fn is_over(&self, wait: Wait) -> bool {
        self.gone().is_some()
            || match wait {
                Wait::Read => self.input.received.len() > 0,
                Wait::Write => self.output.room() > 0,
                Wait::Output => self.output.has_news(),
                Wait::HangUp => false,
            }
    }

    pub(super) fn is_idle(&self, op: Op) -> bool {
        self.flights[op as usize] == Flight::Idle
    }

    /// Whether finding no input proves the line silent. A driver that will not answer, or that
    /// counts bytes which it never gives, must not keep a timed read waiting.
    pub(super) fn is_caught_up(&self, now: Instant) -> bool {
        let late = |asked| now.saturating_duration_since(asked) >= PROBE_INTERVAL;
        self.input.is_caught_up()
            || self.asked.into_iter().chain(self.input.fetching_since()).any(late)
    }

    /// Schedules a probe. Returns `true` if none was scheduled, so that the reactor must be woken.
    pub(super) fn watch(&mut self, now: Instant) -> bool {
        let news = self.probe_at.is_none() && self.phase == Phase::Running;
        if news {
            self.probe_at = Some(now + PROBE_INTERVAL);
        }
        news
    }

    /// Has the driver's status requested at once.
    pub(super) fn ask_for_status(&mut self) {
        self.status_owed = true;
    }

    /// Returns `true`, once, when a probe is due.
    pub(super) fn probes(&mut self, now: Instant) -> bool {
        let due = self.probe_at.take_if(|time| *time <= now).is_some();
        self.status_owed |= due;
        due
    }

    /// Lets time pass, and returns when it next matters.
    pub(super) fn advance(&mut self, now: Instant) -> Option<Instant> {
        match self.phase {
            Phase::Failing(_, until) if now < until && !self.is_idle(Op::Read) => {
                return Some(until);
            }
            Phase::Failing(code, _) => self.phase = Phase::Gone(code),
            Phase::Running => {
                if self.output.is_writing() {
                    self.watch(now);
                }
                let retries = [self.status_retry.due(now), self.events_retry.due(now)];
                let others = [self.input.due(now), self.output.advance(now), self.probe_at];
                return retries.into_iter().chain(others).flatten().min();
            }
            _ => {}
        }
        None
    }

    /// The next thing to ask of the driver.
    pub(super) fn command(&mut self, now: Instant) -> Option<Command> {
        // A write goes first, since the answer to it is what a program waits for.
        for op in [Op::Urgent, Op::Write, Op::Read, Op::Status, Op::Events] {
            match self.flights[op as usize] {
                Flight::Flying if self.is_unwanted(op) => {
                    self.flights[op as usize] = Flight::Cancelled;
                    return Some(Command::Cancel(op));
                }
                Flight::Idle if self.phase == Phase::Running => {
                    if let Some(buffer) = self.buffer_to_start(op, now) {
                        self.flights[op as usize] = Flight::Flying;
                        return Some(Command::Start(op, buffer));
                    }
                }
                _ => {}
            }
        }
        None
    }

    fn is_unwanted(&self, op: Op) -> bool {
        self.phase != Phase::Running
            || match op {
                Op::Read => self.input.is_paused(),
                Op::Write | Op::Urgent => self.output.is_purging(),
                Op::Status | Op::Events => false,
            }
    }

    fn buffer_to_start(&mut self, op: Op, now: Instant) -> Option<Vec<u8>> {
        let (length, fill) = match op {
            Op::Read => return self.input.next_read(self.no_status, now),
            Op::Write => return self.output.next_write(now),
            Op::Urgent => (1, *self.output.urgent().front()?),
            Op::Status => {
                // `|` and not `||`: `Input` must learn that a status is coming even if `Output`
                // wants one too.
                self.status_owed |= self.input.needs_status(now) | self.output.needs_status(now);
                if !(self.status_owed && self.status_retry.start(now)) {
                    return None;
                }
                (self.status_owed, self.asked) = (false, Some(now));
                self.output.status_requested();
                (Status::SIZE, 0)
            }
            Op::Events if self.watch_lines && self.events_retry.start(now) => (4, 0),
            Op::Events => return None,
        };
        let mut buffer = mem::take(&mut self.spare_buffers[op as usize]);
        buffer.clear();
        buffer.resize(length, fill);
        Some(buffer)
    }

    /// Takes the end of an operation.
    pub(super) fn done(&mut self, mut done: Completion, now: Instant) {
        let Completion { op, error, .. } = done;
        let cancelled = mem::take(&mut self.flights[op as usize]) == Flight::Cancelled;
        // The count comes from the driver and is used as an index, so it is not trusted.
        done.count = done.count.min(done.buffer.len());
        let result = match op {
            _ if self.gone().is_some() => Ok(()),
            Op::Read => {
                self.counters.received = self.counters.received.wrapping_add(done.count as u32);
                if lost_its_bytes(&done) {
                    done.count = 0;
                    self.count_errors(Status {
                        errors: Status::QUEUE_OVERRUN,
                        ..Status::default()
                    });
                }
                self.input.done(done, cancelled, now)
            }
            Op::Write => {
                self.counters.sent = self.counters.sent.wrapping_add(done.count as u32);
                self.output.done(done, now)
            }
            Op::Status | Op::Urgent | Op::Events => {
                let answer = error.map_or(Ok(&done.buffer[..done.count]), Err);
                let result = self.answered(op, answer, cancelled, now);
                self.spare_buffers[op as usize] = done.buffer;
                result
            }
        };
        if let Err(code) = result {
            self.fail(code, now);
        }
    }

    fn answered(
        &mut self,
        op: Op,
        answer: Result<&[u8], ErrorCode>,
        cancelled: bool,
        now: Instant,
    ) -> Result<(), ErrorCode> {
        match (op, answer) {
            _ if cancelled => {}
            (Op::Urgent, _) => self.output.urgent_done(answer.is_ok(), now),
            (Op::Status, Ok(bytes)) => self.on_status(Status::parse(bytes), bytes.is_empty(), now),
            (Op::Status, Err(code)) if self.lacks_status(code) => {
                self.on_status(Status::default(), true, now)
            }
            (Op::Status, Err(code)) => {
                (self.status_owed, self.asked) = (true, None);
                if !(code.is_transient() && self.status_retry.missed(true, now)) {
                    return Err(code);
                }
            }
            _ => match answer.map(words) {
                Ok([events @ 1..=u32::MAX]) => {
                    self.line_events |= events;
                    self.events_retry.progressed();
                }
                // Windows 11's CDC driver aborts this for no reason. At worst, pulses go unseen.
                _ => self.watch_lines &= self.events_retry.missed(true, now),
            },
        }
        Ok(())
    }

    /// Whether a status that failed with `code` means only that the driver has none to give.
    pub(super) fn lacks_status(&self, code: ErrorCode) -> bool {
        code.is_unsupported() && !self.has_given_status
    }

    fn on_status(&mut self, status: Status, no_status: bool, now: Instant) {
        self.no_status = no_status;
        self.has_given_status |= !no_status;
        self.status_retry.progressed();
        self.count_errors(status);
        self.input.on_status(status.input);
        self.output.on_status(status.output, now);
        self.asked = None;
    }

    pub(super) fn count_errors(&mut self, status: Status) {
        for (bit, count) in [
            (Status::BREAK, &mut self.counters.breaks),
            (Status::FRAMING, &mut self.counters.framing_errors),
            (Status::PARITY, &mut self.counters.parity_errors),
            (Status::OVERRUN, &mut self.counters.overruns),
            (Status::QUEUE_OVERRUN, &mut self.counters.buffer_overruns),
        ] {
            *count = count.wrapping_add(u32::from(status.errors & bit != 0));
        }
    }
}
