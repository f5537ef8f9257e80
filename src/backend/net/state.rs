//! All that is known of a connection, and the moving of bytes through its stream.
//!
//! # Holding input back
//!
//! Answers and notices travel among the data. So the stream is read whether or not the caller
//! reads, up to [`MOST_UNREAD`], and only then does TCP hold the server back. RFC 2217's request
//! to pause is never sent: ser2net takes it for "turn flow control off".

use std::io::{self, ErrorKind, IoSlice};
use std::time::{Duration, Instant};

use super::fields::{self, ServerSettings};
use super::inbox::Inbox;
use super::outbox::Outbox;
use super::remote::Remote;
use super::telnet::line_state::TRANSMITTER_EMPTY;
use super::telnet::{Command, Excess, Item, Make, Protocol, Topic, purge};
use super::transport::Transport;
use crate::Settings;
use crate::backend::parts::{WaitSlots, WakerSlot};
use crate::backend::{Stop, Wait, hung_up};

/// With this much input unread, the stream is no longer read.
pub(super) const MOST_UNREAD: usize = 8 * 1024 * 1024;
/// The most of one write that is taken at once, and so the most that waits outside the stream.
const WRITE_SIZE: usize = 8 * 1024;
const READ_SIZE: usize = 16 * 1024;

pub(super) const VANISHED: &str = "the server has stopped answering";
pub(super) const CLOSED: &str = "the server closed the connection";

pub(super) struct ConnectionState {
    pub(super) protocol: Protocol,
    /// `None` once the connection has ended.
    pub(super) transport: Option<Transport>,
    /// Why it has.
    pub(super) end: String,
    pub(super) closed_at: Option<Instant>,
    /// The stream has failed or been closed, and what it still holds is to be read now.
    pub(super) is_ending: bool,
    pub(super) phase: Phase,
    /// A reopen has waited for the server to close its half, so later ones need not.
    pub(super) was_awaited: bool,
    pub(super) remote: Remote,
    pub(super) in_force: ServerSettings,
    /// What is put back when the port is closed.
    pub(super) to_restore: Option<ServerSettings>,
    /// `hang_up` has lowered the lines.
    pub(super) on_hook: bool,
    pub(super) inbox: Inbox,
    /// When the stream last gave anything.
    pub(super) last_heard: Instant,
    /// Reading has stopped at [`MOST_UNREAD`], and has not caught up since. So the server may have
    /// told things that we have not heard.
    pub(super) is_behind: bool,
    /// A purge of the input is unanswered, so what comes is to be dropped.
    pub(super) awaits_purge: bool,
    pub(super) outbox: Outbox,
    /// `flow` has suspended the output.
    pub(super) is_suspended: bool,
    pub(super) waiters: WaitSlots,
    /// How many threads are blocked until the state changes.
    pub(super) blocked_threads: usize,
    pub(super) task: WakerSlot,
    /// The task is to be woken when the lock is released.
    pub(super) wakes_task: bool,
    /// The task will look at the output soon, so a write need not wake it.
    pub(super) is_output_watched: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Open,
    /// The port is gone. Controls that are still queued wait for no answer.
    Dropped,
    /// The output is being finished.
    Leaving {
        /// What follows the output.
        requests: Vec<Command>,
        /// When our half is closed even if the output does not seem to have left the server.
        latest: Instant,
    },
    /// Our half is closed, and the server is to close its own.
    Left,
}

impl ConnectionState {
    pub(super) fn new(protocol: Protocol, transport: Transport) -> Self {
        let settings = Settings { hang_up_on_close: Some(false), ..Settings::default() };
        let now = Instant::now();
        Self {
            protocol,
            transport: Some(transport),
            end: String::new(),
            closed_at: None,
            is_ending: false,
            phase: Phase::Open,
            was_awaited: false,
            remote: Remote::new(protocol),
            outbox: Outbox::new(protocol == Protocol::Rfc2217, &settings, now),
            in_force: settings.into(),
            to_restore: None,
            on_hook: false,
            inbox: Inbox::default(),
            last_heard: now,
            is_behind: false,
            awaits_purge: false,
            is_suspended: false,
            waiters: WaitSlots::default(),
            blocked_threads: 0,
            task: WakerSlot::default(),
            wakes_task: false,
            is_output_watched: false,
        }
    }

    pub(super) fn is_connected(&self) -> bool {
        self.transport.is_some()
    }

    pub(super) fn is_over(&self, wait: Wait) -> bool {
        !self.is_connected()
            || match wait {
                Wait::Read => !self.inbox.queue.is_empty(),
                Wait::Write => !self.is_paused() && self.has_room(),
                // A drain is told when to look again, and never waits for this.
                Wait::Output | Wait::HangUp => false,
            }
    }

    /// Takes `settings` as being in force, but for what the server has since said otherwise.
    pub(super) fn adopt(&mut self, mut settings: ServerSettings) {
        self.remote.unasked_settings().for_each(|answer| settings.learn(answer));
        self.outbox.configure(&settings.settings);
        self.in_force = settings;
    }

    /// Ends the connection. The first reason stands.
    pub(super) fn close(&mut self, reason: impl Into<String>) {
        self.wakes_task = true;
        self.closed_at.get_or_insert_with(Instant::now);
        if self.transport.take().is_some() && self.end.is_empty() {
            self.end = reason.into();
        }
    }
}

/// Output.
impl ConnectionState {
    pub(super) fn is_paused(&self) -> bool {
        self.is_suspended || self.is_paused_by_server()
    }

    /// The end of the server's pause may be behind unread input. Then TCP alone holds us back.
    fn is_paused_by_server(&self) -> bool {
        self.remote.suspends_us && !self.is_behind
    }

    fn has_room(&self) -> bool {
        !self.is_ending && self.remote.telnet.output().is_empty()
    }

    /// Sends some of `bufs`, even if the output is paused.
    pub(super) fn write(&mut self, bufs: &[IoSlice<'_>]) -> Result<usize, Stop> {
        if !self.is_connected() || self.phase != Phase::Open {
            return Err(hung_up().into());
        } else if !self.has_room() {
            return Err(Stop::Empty);
        }
        let mut count = 0;
        for buf in bufs {
            let piece = &buf[..buf.len().min(WRITE_SIZE - count)];
            self.remote.telnet.send_data(piece);
            count += piece.len();
        }
        self.remote.counters.sent = self.remote.counters.sent.wrapping_add(count as u32);
        self.outbox.wrote(count, Instant::now());
        self.wakes_task |= !std::mem::replace(&mut self.is_output_watched, true);
        self.flush();
        Ok(count)
    }

    /// Gives the stream as much as it takes of what is waiting for it.
    pub(super) fn flush(&mut self) {
        let (Some(transport), false) = (&mut self.transport, self.is_ending) else { return };
        let telnet = &mut self.remote.telnet;
        let mut send = || {
            while !telnet.output().is_empty() {
                let count = match self.phase {
                    // Only answers to the server's options can be waiting by now.
                    Phase::Left => telnet.output().len(),
                    _ => transport.write(telnet.output())?,
                };
                telnet.sent(count);
            }
            transport.flush()
        };
        // A failure is not a hang-up until the input that came before it has been read.
        if let Some(error) = send().err().filter(|error| error.kind() != ErrorKind::WouldBlock) {
            (self.end, self.is_ending, self.wakes_task) = (describe(&error), true, true);
        }
    }

    /// The most bytes that the server is not known to have, commands and escapes included.
    pub(super) fn in_transit(&self) -> io::Result<usize> {
        let in_stream = self.transport.as_ref().ok_or_else(hung_up)?.unacknowledged()?;
        let in_stream = in_stream.unwrap_or(self.outbox.tracker.queued().max(1));
        Ok(self.remote.telnet.output().len() + in_stream)
    }

    /// Tells the outbox how much is still on its way to the server.
    pub(super) fn count_output(&mut self, now: Instant) -> io::Result<()> {
        if self.outbox.tracker.unsent(now) > 0 || !self.outbox.tracker.queue_is_empty() {
            self.outbox.counted(self.in_transit()?, self.is_paused_by_server(), now);
        }
        Ok(())
    }

    /// Whether the server can be asked about its port, and heard.
    pub(super) fn can_ask(&self) -> bool {
        self.remote.agreed == Some(true) && !self.is_behind && self.phase != Phase::Left
    }

    /// Whether the server tells when output has left its port.
    pub(super) fn is_told_of_output(&self) -> bool {
        self.remote.make == Some(Make::Stopbit) && self.can_ask()
    }

    /// Has our own server tell when the first `count` bytes have left its port.
    pub(super) fn ask_about_output(&mut self, count: u64) {
        if self.outbox.needs_question(count) {
            self.remote.telnet.send(Topic::LineState.query());
            self.flush();
        }
    }

    /// The time that the server's line is reckoned to need.
    pub(super) fn line_time(&self) -> Duration {
        self.outbox.line_time(Instant::now())
    }
}

/// Input.
impl ConnectionState {
    /// Whether the stream should be read. At its end, what the system still holds is taken too.
    pub(super) fn wants_input(&self) -> bool {
        self.inbox.queue.memory() < if self.is_ending { 2 * MOST_UNREAD } else { MOST_UNREAD }
    }

    /// Reads the stream once with `read`, and returns how many bytes it gave.
    pub(super) fn receive(
        &mut self,
        read: fn(&mut Transport, &mut [u8]) -> io::Result<usize>,
    ) -> usize {
        let (wants_input, mut buf) = (self.wants_input(), [0; READ_SIZE]);
        let Some(transport) = self.transport.as_mut().filter(|_| wants_input) else { return 0 };
        match read(transport, &mut buf) {
            Ok(0) => {
                let _ = self.count_output(Instant::now());
                self.close(CLOSED);
            }
            Ok(count) => {
                self.take_in(&buf[..count]);
                return count;
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.is_behind = false,
            Err(error) => self.close(describe(&error)),
        }
        0
    }

    fn take_in(&mut self, input: &[u8]) {
        self.last_heard = Instant::now();
        if let Err(excess) = self.decode(input, self.last_heard) {
            self.close(excess.to_string());
        }
        // Until a purge is answered, input is kept if it fits, in case it never is.
        if self.phase != Phase::Open || (self.awaits_purge && !self.wants_input()) {
            self.inbox.queue.clear();
        }
        self.is_behind |= !self.wants_input();
        // A reply shows that its request has arrived, and the sooner that is counted the better.
        let _ = self.count_output(self.last_heard);
        self.flush();
    }

    fn decode(&mut self, mut input: &[u8], now: Instant) -> Result<(), Excess> {
        while let Some(item) = self.remote.telnet.next(&mut input, now)? {
            let settings = &self.in_force.settings;
            match item {
                Item::Data(data) => {
                    let received = &mut self.remote.counters.received;
                    *received = received.wrapping_add(data.len() as u32);
                    self.inbox.push(data, settings);
                    self.outbox.received(data.len(), now);
                }
                // RFC 2217 has a notice for that.
                Item::Break if self.protocol == Protocol::Rfc2217 || !settings.receiver => {}
                Item::Break => self.inbox.queue.push_break(settings.on_break),
                Item::ComPort(on) => {
                    self.remote.agreed = Some(on);
                    // Without the option, the server could never end its pause.
                    self.remote.suspends_us &= on;
                }
                Item::Signature(make) => self.remote.make = Some(make),
                Item::Malformed => self.remote.hear_nonsense(now),
                Item::Command(command) => self.hear(command, now),
            }
            if !self.is_connected() {
                break;
            }
        }
        Ok(())
    }

    fn hear(&mut self, command: Command, now: Instant) {
        let had_carrier = self.remote.lines.dcd;
        self.remote.hear(command, now);
        match (command.topic, command.value) {
            (Topic::LineState, TRANSMITTER_EMPTY) => self.outbox.answered(now),
            // Our server of release 0.2 always answers so.
            (Topic::LineState, 0) if self.outbox.awaits_answer() => {
                self.remote.make = Some(Make::Other)
            }
            (Topic::LineState, state) => self.inbox.notice(state, &self.in_force.settings),
            (Topic::Purge, queues) if queues != purge::OUTPUT && self.awaits_purge => {
                self.awaits_purge = false;
                self.inbox.queue.clear();
            }
            (topic, _) if fields::QUERIES.contains(&topic) || topic == Topic::InboundFlow => {
                self.adopt(self.in_force.clone());
            }
            _ if had_carrier && !self.remote.lines.dcd && !self.in_force.settings.local => {
                self.close("the carrier was lost");
            }
            _ => {}
        }
    }
}

/// Why a stream's failure has ended the connection.
fn describe(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::TimedOut => VANISHED.to_owned(),
        ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
            "the server reset the connection".to_owned()
        }
        _ => format!("the connection failed: {error}"),
    }
}
