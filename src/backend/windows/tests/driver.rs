//! A model of one serial driver, with no thread and no clock.
//!
//! Left alone, it behaves as Microsoft's documentation and sample driver say. Its [`Script`] makes
//! it misbehave as real drivers are reported to.

use std::collections::VecDeque;
use std::time::Instant;

use super::super::dcb::{self, Dcb, Outputs};
use super::super::win32::{
    Completion, ErrorCode, LINE_EVENTS, LINE_LEVELS, Op, Packet, Request, Status, Win32Result,
};

#[derive(Default)]
pub(super) struct Script {
    /// What can end in the call that starts it does, with no packet.
    pub(super) ends_at_once: bool,
    /// CTS is low.
    pub(super) stalled: bool,
    /// A write ends after this many bytes, with this error.
    pub(super) short_writes: Option<(usize, Option<ErrorCode>)>,
    /// A write is sent, and then ends with this error and a count of zero.
    pub(super) uncounted_writes: Option<ErrorCode>,
    /// Every read ends at once and empty, with this error.
    pub(super) empty_reads: Option<Option<ErrorCode>>,
    /// A cancellation has no effect until the test ends the operation.
    pub(super) ignores_cancel: bool,
    pub(super) ignores_purge: bool,
    /// The operation never ends by itself.
    pub(super) holds: Option<Op>,
    pub(super) refuses_op: Option<Op>,
    pub(super) refuses: Option<fn(&Request) -> Option<ErrorCode>>,
    /// Every SetCommState fails with this.
    pub(super) refuses_comm_state: Option<ErrorCode>,
    /// What the driver makes of a block that it has accepted.
    pub(super) adjusts: Option<fn(&mut Dcb)>,
    /// Every GetCommState fails with this.
    pub(super) unreadable_comm_state: Option<ErrorCode>,
    /// GetCommState always gives this speed and 8N1, as some USB firmware does.
    pub(super) fixed_line_coding: Option<u32>,
    /// An open leaves DTR and RTS low whatever the remembered block says, as usbser.sys does.
    pub(super) opens_with_lines_low: bool,
    /// IOCTL_SERIAL_LSRMST_INSERT succeeds and does nothing, as in one of Moxa's drivers.
    pub(super) ignores_escape: bool,
    pub(super) no_lines: bool,
    /// The count of input includes so many bytes that no read will get.
    pub(super) phantom_input: usize,
    /// A framing error follows so many readings of the status.
    pub(super) noise: usize,
    /// Every new call fails with this.
    pub(super) failure: Option<ErrorCode>,
    /// So many opens are refused after each close.
    pub(super) slow_to_free: usize,
    pub(super) open_blocks: bool,
    pub(super) close_blocks: bool,
    /// No packet is handed out, as if the thread that takes them were not being run.
    pub(super) starved: bool,
}

pub(super) struct Driver {
    pub(super) script: Script,
    pub(super) dcb: Dcb,
    /// What has gone on the wire.
    pub(super) sent: Vec<u8>,
    pub(super) input: VecDeque<u8>,
    pub(super) errors: u32,
    /// DTR and RTS after each change.
    pub(super) lines: Vec<(bool, bool)>,
    pub(super) requests: Vec<Request>,
    pub(super) started: [usize; Op::ALL.len()],
    pub(super) cancels: usize,
    pub(super) opens: usize,
    pub(super) is_opening: bool,
    pub(super) is_closing: bool,
    /// What was still in flight at a close.
    pub(super) abandoned: Vec<Op>,
    pub(super) in_break: bool,
    pub(super) packets: VecDeque<Packet>,
    pub(super) alarm: Option<Instant>,
    pub(super) paused: bool,
    key: Option<usize>,
    still_busy: usize,
    /// Each operation's buffer, and the bytes that it has moved.
    pending: [Option<(Vec<u8>, usize)>; Op::ALL.len()],
    first_byte_ends_read: bool,
    pub(super) levels: u32,
    event_mask: u32,
    events: u32,
    escape: u8,
}

impl Driver {
    pub(super) fn new(dcb: Dcb) -> Self {
        Self {
            script: Script::default(),
            dcb,
            sent: Vec::new(),
            input: VecDeque::new(),
            errors: 0,
            lines: Vec::new(),
            requests: Vec::new(),
            started: Default::default(),
            cancels: 0,
            opens: 0,
            is_opening: false,
            is_closing: false,
            abandoned: Vec::new(),
            in_break: false,
            packets: VecDeque::new(),
            alarm: None,
            paused: false,
            key: None,
            still_busy: 0,
            pending: Default::default(),
            first_byte_ends_read: false,
            levels: 0,
            event_mask: 0,
            events: 0,
            escape: 0,
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.key.is_some()
    }

    pub(super) fn has(&self, op: Op) -> bool {
        self.pending[op as usize].is_some()
    }

    pub(super) fn outputs(&self) -> (bool, bool) {
        self.lines.last().copied().unwrap_or_default()
    }

    /// Ends `op`, if it is pending.
    pub(super) fn end(&mut self, op: Op, error: Option<ErrorCode>) {
        if let Some((buffer, count)) = self.pending[op as usize].take() {
            let key = self.key.expect("an operation outlived its handle");
            self.packets
                .push_back(Packet::Completion(key, Completion { op, buffer, count, error }));
        }
    }

    /// Ends `op` as a cancellation does, which forgets how far it had got.
    pub(super) fn abort(&mut self, op: Op) {
        if let Some((_, moved)) = &mut self.pending[op as usize] {
            *moved = 0;
        }
        self.end(op, Some(ErrorCode::OPERATION_ABORTED));
    }

    pub(super) fn receive(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.input.push_back(byte);
            self.input.extend((self.escape != 0 && byte == self.escape).then_some(0));
        }
    }

    /// Receives a byte with a parity error, or else a break.
    pub(super) fn receive_fault(&mut self, byte: Option<u8>) {
        self.errors |= if byte.is_some() { Status::PARITY } else { Status::BREAK };
        if self.escape != 0 {
            self.input.extend([self.escape, 1, if byte.is_some() { 0x65 } else { 0x79 }]);
        }
        self.input.push_back(byte.unwrap_or(0));
    }

    /// Moves CTS, DSR, DCD or RI.
    pub(super) fn toggle(&mut self, line: usize) {
        self.levels ^= LINE_LEVELS[line];
        self.events |= LINE_EVENTS[line] & self.event_mask;
    }

    /// Lets `count` bytes of a stalled write out.
    pub(super) fn let_out(&mut self, count: usize) {
        if let Some((buffer, moved)) = &mut self.pending[Op::Write as usize] {
            let end = buffer.len().min(*moved + count);
            self.sent.extend(&buffer[*moved..end]);
            *moved = end;
        }
    }

    /// Puts what has arrived into the pending read, and does not end it.
    pub(super) fn fill_read(&mut self) {
        if let Some((buffer, moved)) = &mut self.pending[Op::Read as usize] {
            let count = self.input.len().min(buffer.len() - *moved);
            buffer.splice(*moved..*moved + count, self.input.drain(..count));
            *moved += count;
        }
    }

    /// Fails the pending read with a count of one, and its buffer as it was.
    pub(super) fn fail_read_uncopied(&mut self) {
        self.pending[Op::Read as usize].as_mut().unwrap().1 = 1;
        self.end(Op::Read, Some(ErrorCode::OPERATION_ABORTED));
    }

    pub(super) fn comm_state(&self) -> Win32Result<Dcb> {
        self.admit()?;
        self.script.unreadable_comm_state.map_or(Ok(()), Err)?;
        Ok(match self.script.fixed_line_coding {
            Some(baud_rate) => Dcb { baud_rate, byte_size: 8, parity: 0, stop_bits: 0, ..self.dcb },
            None => self.dcb,
        })
    }

    pub(super) fn status(&mut self) -> Status {
        let write = self.pending[Op::Write as usize].as_ref();
        let output = write.map_or(0, |(buffer, moved)| buffer.len() - moved);
        let next = if self.script.noise > 0 { Status::FRAMING } else { 0 };
        self.script.noise = self.script.noise.saturating_sub(1);
        Status {
            errors: std::mem::replace(&mut self.errors, next),
            input: self.input.len() + self.script.phantom_input,
            output,
        }
    }

    fn answer(&mut self, op: Op, words: &[u32]) {
        if let Some((buffer, moved)) = &mut self.pending[op as usize] {
            let bytes = Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
            buffer[..bytes.len()].copy_from_slice(&bytes);
            *moved = bytes.len();
        }
        self.end(op, None);
    }

    /// Ends each operation that can end.
    pub(super) fn work(&mut self) {
        for op in Op::ALL {
            if !self.has(op) || self.script.holds == Some(op) || self.script.failure.is_some() {
                continue;
            }
            match op {
                Op::Read if self.script.empty_reads.is_some() => {
                    self.end(op, self.script.empty_reads.flatten());
                }
                Op::Read => {
                    self.fill_read();
                    let (buffer, moved) = self.pending[op as usize].as_ref().unwrap();
                    if *moved == buffer.len() || (*moved > 0 && self.first_byte_ends_read) {
                        self.end(op, None);
                    }
                }
                Op::Write if self.script.uncounted_writes.is_some() => {
                    self.sent.extend(&self.pending[op as usize].as_ref().unwrap().0);
                    self.end(op, self.script.uncounted_writes);
                }
                Op::Write if !(self.script.stalled || self.paused || self.in_break) => {
                    let (count, error) = self.script.short_writes.unwrap_or((1 << 30, None));
                    self.let_out(count);
                    self.end(op, error);
                }
                Op::Urgent if !self.script.stalled => {
                    self.sent.extend(&self.pending[op as usize].as_ref().unwrap().0);
                    self.end(op, None);
                }
                Op::Status => {
                    let Status { errors, input, output } = self.status();
                    self.answer(op, &[errors, 0, input as u32, output as u32, 0]);
                }
                Op::Events if self.events != 0 => {
                    let events = std::mem::take(&mut self.events);
                    self.answer(op, &[events]);
                }
                _ => {}
            }
        }
    }

    pub(super) fn open(&mut self, key: usize) -> Win32Result<()> {
        self.script.failure.map_or(Ok(()), Err)?;
        if self.is_open() || self.still_busy > 0 {
            self.still_busy = self.still_busy.saturating_sub(1);
            return Err(ErrorCode::ACCESS_DENIED);
        }
        (self.key, self.opens) = (Some(key), self.opens + 1);
        let outputs = self.dcb.outputs();
        if !self.script.opens_with_lines_low {
            self.drive(Some(outputs.dtr), Some(outputs.rts && !outputs.toggle));
        }
        Ok(())
    }

    pub(super) fn close(&mut self) {
        for op in Op::ALL {
            self.abandoned.extend(self.has(op).then_some(op));
            self.end(op, Some(ErrorCode::OPERATION_ABORTED));
        }
        self.drive(Some(false), Some(false));
        self.input.clear();
        (self.key, self.is_closing) = (None, false);
        (self.escape, self.event_mask, self.first_byte_ends_read) = (0, 0, false);
        self.still_busy = self.script.slow_to_free;
    }

    pub(super) fn start(&mut self, op: Op, buffer: Vec<u8>) -> Option<Completion> {
        assert!(!self.has(op), "a second {op:?} was started");
        self.started[op as usize] += 1;
        let refusal = (self.script.refuses_op == Some(op)).then_some(ErrorCode::INVALID_PARAMETER);
        let failure = if op == Op::Status { self.script.failure } else { self.admit().err() };
        match failure.or(refusal) {
            None => self.pending[op as usize] = Some((buffer, 0)),
            error => return Some(Completion { op, buffer, count: 0, error }),
        }
        self.work();
        if self.has(op) || !self.script.ends_at_once {
            return None;
        }
        match self.packets.pop_back() {
            Some(Packet::Completion(_, done)) => Some(done),
            other => panic!("{other:?} is not the end of {op:?}"),
        }
    }

    pub(super) fn cancel(&mut self, op: Op) {
        self.cancels += 1;
        if !self.script.ignores_cancel {
            self.abort(op);
        }
    }

    /// What comes before any call but a request for the status.
    pub(super) fn admit(&self) -> Win32Result<()> {
        let aborting = self.errors != 0 && self.dcb.flags & dcb::ABORT_ON_ERROR != 0;
        self.script.failure.or(aborting.then_some(ErrorCode::OPERATION_ABORTED)).map_or(Ok(()), Err)
    }

    fn drive(&mut self, dtr: Option<bool>, rts: Option<bool>) {
        let before = self.outputs();
        let now = (dtr.unwrap_or(before.0), rts.unwrap_or(before.1));
        self.lines.extend((now != before).then_some(now));
    }

    fn set_state(&mut self, mut dcb: Dcb) -> Win32Result<()> {
        self.script.refuses_comm_state.map_or(Ok(()), Err)?;
        if dcb.xon_char == dcb.xoff_char {
            return Err(ErrorCode::INVALID_PARAMETER);
        }
        // The speed is a request of its own, and stays when a later one is refused.
        self.dcb.baud_rate = dcb.baud_rate;
        let replaces = self.escape != 0 && dcb.flags & dcb::ERROR_CHAR != 0;
        if (dcb.stop_bits != 0 && (dcb.stop_bits == 1) != (dcb.byte_size == 5)) || replaces {
            return Err(ErrorCode::INVALID_PARAMETER);
        }
        dcb.flags &= !dcb::CHECK_PARITY;
        self.script.adjusts.inspect(|adjust| adjust(&mut dcb));
        if self.paused && self.dcb.has(dcb::OUT_X) && !dcb.has(dcb::OUT_X) {
            self.paused = false;
            self.sent.push(dcb.xon_char);
        }
        let (before, now) = (std::mem::replace(&mut self.dcb, dcb).outputs(), dcb.outputs());
        let rts = |outputs: Outputs| outputs.rts && !outputs.toggle;
        let changed = |before, now| (before != now).then_some(now);
        self.drive(changed(before.dtr, now.dtr), changed(rts(before), rts(now)));
        Ok(())
    }

    pub(super) fn request(&mut self, request: Request) -> Win32Result<()> {
        self.admit()?;
        self.requests.push(request);
        self.script.refuses.and_then(|refuses| refuses(&request)).map_or(Ok(()), Err)?;
        match request {
            Request::CommState(dcb) => return self.set_state(dcb),
            Request::Timeouts(millis) => {
                self.first_byte_ends_read = (1..u32::MAX).contains(&millis)
            }
            Request::QueueSize(..) => assert!(!self.has(Op::Read), "this would wait for the read"),
            Request::Rts(_) if self.dcb.flags & dcb::RTS_HANDSHAKE != 0 => {
                return Err(ErrorCode::INVALID_PARAMETER);
            }
            Request::Dtr(level) => self.drive(Some(level), None),
            Request::Rts(level) => self.drive(None, Some(level)),
            Request::Break(on) => self.in_break = on,
            Request::Paused(paused) => self.paused = paused,
            Request::PurgeInput | Request::PurgeOutput if self.script.ignores_purge => {}
            Request::PurgeInput => {
                self.input.clear();
                self.abort(Op::Read);
            }
            Request::PurgeOutput => self.abort(Op::Write),
            Request::EventMask(mask) => {
                (self.event_mask, self.events) = (mask, 0);
                self.answer(Op::Events, &[0]);
            }
            Request::Escape(_) if self.script.ignores_escape => {}
            Request::Escape(byte @ 1..)
                if self.dcb.has(dcb::ERROR_CHAR)
                    || [self.dcb.xon_char, self.dcb.xoff_char].contains(&byte) =>
            {
                return Err(ErrorCode::INVALID_PARAMETER);
            }
            Request::Escape(byte) => self.escape = byte,
        }
        Ok(())
    }
}
