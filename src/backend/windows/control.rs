//! The controls other than settings. All may block.

use std::io::{self, ErrorKind};
use std::mem;
use std::time::{Duration, Instant};

use super::dcb::Outputs;
use super::device::{CANCEL_TIMEOUT, Device};
use super::machine::Machine;
use super::pulses::Pulses;
use super::win32::{LINE_EVENTS, LINE_LEVELS, Op, Request};
use crate::backend::{Flow, lacks};
use crate::rt::lock;
use crate::{Action, Counters, Error, ModemLines, Queue, Rs485};

/// How many START and STOP characters may be waiting to be sent ahead of the output. Any more are
/// written as ordinary output.
const MAX_URGENT: usize = 16;

impl Device {
    pub(super) fn discard(&self, queue: Queue) -> io::Result<()> {
        if queue != Queue::Input {
            self.channel.update(|machine| machine.output.start_purge());
            let purged = self.purge(Request::PurgeOutput, &[Op::Write, Op::Urgent]);
            self.channel.update(|machine| machine.output.end_purge(Instant::now()));
            purged?;
        }
        if queue != Queue::Output {
            self.channel.update(|machine| machine.input.pause());
            let purged = self.purge(Request::PurgeInput, &[Op::Read]);
            self.channel.update(|machine| machine.input.resume_empty());
            purged?;
        }
        Ok(())
    }

    /// Waits for the cancelled `ops` to complete, since one could otherwise move bytes after the
    /// purge, and then calls PurgeComm. The first wait is short: a driver that ignores CancelIoEx
    /// may still obey PurgeComm.
    fn purge(&self, purge: Request, ops: &[Op]) -> io::Result<()> {
        let ended = |machine: &Machine| ops.iter().all(|&op| machine.is_idle(op));
        self.channel.wait(CANCEL_TIMEOUT / 8, ended);
        self.request(purge)?;
        if !self.channel.wait(CANCEL_TIMEOUT, ended) {
            self.probe()?;
            return Err(Error::unsupported("the driver will not give up a transfer").into());
        }
        Ok(())
    }

    pub(super) fn flow(&self, action: Action) -> io::Result<Flow> {
        let settings = self.mode().settings;
        let byte = match action {
            Action::SendStop => settings.stop_char,
            Action::SendStart => settings.start_char,
            Action::SuspendOutput | Action::ResumeOutput => {
                let suspended = action == Action::SuspendOutput;
                // Even if the driver ignores this, `suspended` keeps further writes from it.
                self.request_if_supported(Request::Paused(suspended))?;
                self.channel.update(|machine| machine.output.suspended = suspended);
                return Ok(Flow::Done);
            }
        };
        if self.channel.inspect(|machine| machine.output.urgent().len()) >= MAX_URGENT {
            return Ok(Flow::Write(byte));
        }
        self.channel.update(|machine| machine.output.push_urgent(byte, Instant::now()));
        Ok(Flow::Done)
    }

    pub(super) fn set_break(&self, on: bool) -> io::Result<()> {
        // With no wire there is nothing to hold low.
        if self.wire {
            self.request(Request::Break(on))?;
            self.update_mode(|mode| mode.in_break = on);
        }
        Ok(())
    }

    pub(super) fn check_wire(&self, what: &str) -> io::Result<()> {
        if self.wire { Ok(()) } else { Err(lacks(what)) }
    }

    pub(super) fn modem_lines(&self) -> io::Result<ModemLines> {
        self.check_wire("modem lines")?;
        let mut pulses = lock(&self.pulses);
        let pulses = pulses.get_or_insert_with(|| {
            let watch = self.request(Request::EventMask(LINE_EVENTS.iter().sum())).is_ok();
            self.channel.update(|machine| machine.watch_lines = watch);
            Pulses::default()
        });
        let events = self.channel.update_quietly(|machine| mem::take(&mut machine.line_events));
        let levels = self.call(|handle| handle.modem_status())?;
        let [cts, dsr, dcd, ri] = LINE_LEVELS.map(|bit| levels & bit != 0);
        let Outputs { dtr, rts, .. } = self.mode().outputs;
        let (dtr, rts) = self.channel.call(|handle| handle.outputs()).unwrap_or((dtr, rts));
        Ok(ModemLines { cts, dsr, dcd, ri, dtr, rts, edges: pulses.count(events, levels) })
    }

    pub(super) fn set_modem_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> io::Result<()> {
        self.check_wire("modem lines")?;
        let mode = self.mode();
        if let Some(level) = rts {
            if mode.dcb.rts_handshake() || mode.outputs.toggle {
                return Err(rts_in_use(ErrorKind::Unsupported, mode.outputs.toggle));
            }
            self.request(Request::Rts(level))?;
            self.record_outputs(|outputs| outputs.rts = level);
        }
        let Some(level) = dtr else {
            // Microsoft's CDC driver sends a new RTS to the device only along with DTR.
            return self.request_if_supported(Request::Dtr(mode.outputs.dtr));
        };
        self.request(Request::Dtr(level))?;
        self.record_outputs(|outputs| outputs.dtr = level);
        Ok(())
    }

    fn record_outputs(&self, change: impl FnOnce(&mut Outputs)) {
        self.update_mode(|mode| {
            change(&mut mode.outputs);
            mode.dcb = mode.dcb.with_outputs(mode.outputs);
        });
    }

    /// Windows has no speed of zero, so this does to the lines what that would.
    pub(super) fn hang_up(&self) -> io::Result<()> {
        self.check_wire("modem lines")?;
        let mode = self.mode();
        let outputs = Outputs { dtr: false, rts: false, ..mode.outputs };
        let dcb = mode.dcb.without_rts_handshake().with_outputs(outputs);
        self.request(Request::CommState(dcb))?;
        self.force_lines(dcb)?;
        self.update_mode(|mode| (mode.dcb, mode.outputs, mode.hung_up) = (dcb, outputs, true));
        Ok(())
    }

    pub(super) fn counters(&self) -> io::Result<Counters> {
        self.check_wire("counters")?;
        self.probe()?;
        let ours = self.channel.inspect(|machine| machine.counters);
        let Ok([received, sent, framing, overruns, buffer_overruns, parity]) =
            self.channel.call(|handle| handle.statistics())
        else {
            return Ok(ours);
        };
        // Some drivers answer with zeros for what they do not count.
        let best = |theirs, ours| if theirs == 0 { ours } else { theirs };
        Ok(Counters {
            received: best(received, ours.received),
            sent: best(sent, ours.sent),
            framing_errors: best(framing, ours.framing_errors),
            parity_errors: best(parity, ours.parity_errors),
            overruns: best(overruns, ours.overruns),
            buffer_overruns: best(buffer_overruns, ours.buffer_overruns),
            breaks: ours.breaks,
        })
    }

    pub(super) fn rs485(&self) -> io::Result<Rs485> {
        self.check_wire("RS-485 mode")?;
        Ok(toggling(self.comm_state()?.unwrap_or(self.mode().dcb).outputs().toggle))
    }

    pub(super) fn set_rs485(&self, wanted: &Rs485, verify: bool) -> io::Result<()> {
        self.check_wire("RS-485 mode")?;
        if verify {
            // Windows has no place for the other fields, so they are refused before anything is set.
            wanted.check_taken(&toggling(wanted.enabled))?;
        }
        let mode = self.mode();
        if wanted.enabled && mode.dcb.rts_handshake() {
            return Err(rts_in_use(ErrorKind::InvalidInput, false));
        }
        // A transceiver is left receiving when toggling ends.
        let rts = mode.outputs.rts && !mode.outputs.toggle && !wanted.enabled;
        let outputs = Outputs { toggle: wanted.enabled, rts, ..mode.outputs };
        self.apply(&mode.settings, mode.dcb.with_outputs(outputs), outputs, verify, |_, got| {
            wanted.check_taken(&toggling(got.outputs().toggle))
        })
    }
}

pub(super) fn rts_in_use(kind: ErrorKind, toggling: bool) -> io::Error {
    let user = if toggling { "the RS-485 mode" } else { "flow control" };
    Error::new(kind, format!("{user} is using RTS")).into()
}

/// RTS_CONTROL_TOGGLE, which has no options.
fn toggling(enabled: bool) -> Rs485 {
    Rs485 {
        enabled,
        rts_on_send: true,
        receive_while_sending: true,
        terminate_bus: false,
        delay_before_send: Duration::ZERO,
        delay_after_send: Duration::ZERO,
    }
}
