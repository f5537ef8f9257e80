//! Joins reads and writes into packets, since Wireshark can decode only a frame that is whole.
//!
//! This has no I/O and no clock: the packets depend only on the records and their times.

use std::time::{Duration, SystemTime};

use bytes::{Bytes, BytesMut};

use super::format::Pause;
use super::record::{Kind, Record};
use crate::Settings;

/// The most data in a packet. An echo is stored as hex in a comment, which must stay under 64 KiB.
pub(super) const LONGEST_PACKET: usize = 16 << 10;

/// The most pauses that one packet's comment lists.
const MOST_PAUSES: usize = 512;

/// Input that never pauses is given a fresh time this often, so that a replay keeps its pace.
const TIME_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub(super) struct Packet {
    pub(super) record: Record,
    pub(super) pauses: Vec<Pause>,
}

impl From<Record> for Packet {
    fn from(record: Record) -> Self {
        Self { record, pauses: Vec::new() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Sent,
    Received,
    Echo,
}

/// A packet to which more data may be added.
#[derive(Clone)]
struct Unfinished {
    direction: Direction,
    start: SystemTime,
    data: BytesMut,
    pauses: Vec<Pause>,
    /// When its last byte was read, or should have left the line, counted from `start`.
    end: Duration,
}

pub(super) struct Joiner {
    /// The silence that ends a packet, if the user chose one.
    pause: Option<Duration>,
    longest: usize,
    settings: Settings,
    /// One packet, or what is being sent and its echo.
    unfinished: Vec<Unfinished>,
}

impl Joiner {
    /// A USB adapter passes input on in batches, an FTDI every 16 ms, so a shorter silence between
    /// two reads may be in the middle of a frame.
    const DEFAULT_PAUSE: Duration = Duration::from_millis(20);

    pub(super) fn new(pause: Option<Duration>, longest: usize) -> Self {
        Self { pause, longest, settings: Settings::default(), unfinished: Vec::new() }
    }

    /// Takes the next record, and adds any packets that are now complete to `done`.
    pub(super) fn push(&mut self, record: Record, done: &mut Vec<Packet>) {
        let (direction, bytes) = match &record.kind {
            Kind::Sent(bytes) => (Direction::Sent, bytes),
            Kind::Received(bytes) => (Direction::Received, bytes),
            Kind::Echo(bytes) => (Direction::Echo, bytes),
            other => {
                if let Kind::Settings(settings) = other {
                    self.settings = settings.clone();
                }
                self.finish(done);
                return done.push(record.into());
            }
        };
        for bytes in bytes.chunks(self.longest) {
            self.push_data(direction, record.time, bytes, done);
        }
    }

    /// Completes the packets that were waiting for more.
    pub(super) fn finish(&mut self, done: &mut Vec<Packet>) {
        done.extend(self.unfinished.drain(..).map(Unfinished::into_packet));
    }

    /// Returns the packets that are waiting for more, as they stand.
    pub(super) fn unfinished(&self) -> Vec<Packet> {
        self.unfinished.iter().cloned().map(Unfinished::into_packet).collect()
    }

    fn push_data(
        &mut self,
        direction: Direction,
        time: SystemTime,
        bytes: &[u8],
        done: &mut Vec<Packet>,
    ) {
        let line_time = self.settings.time_to_send(bytes.len());
        let frame_gap = self.settings.modbus_gap();
        let pause = self.pause.unwrap_or(frame_gap.max(Self::DEFAULT_PAUSE));
        if let Some(packet) = self.unfinished.iter_mut().find(|it| it.direction == direction) {
            let now = time.duration_since(packet.start).unwrap_or_default();
            // Output takes its time on the line after the write, and input took it before the read.
            let (silence, end) = match direction {
                Direction::Sent => {
                    (now.saturating_sub(packet.end), now.max(packet.end) + line_time)
                }
                _ => (now.saturating_sub(packet.end + line_time), now),
            };
            let has_room = packet.data.len() + bytes.len() <= self.longest
                && packet.pauses.len() < MOST_PAUSES;
            if silence < pause && has_room {
                let last_time = packet.pauses.last().map_or(Duration::ZERO, |pause| pause.until);
                let is_due = direction == Direction::Received && now >= last_time + TIME_INTERVAL;
                if silence >= frame_gap || is_due {
                    packet.pauses.push(Pause { offset: packet.data.len(), until: now });
                }
                packet.data.extend_from_slice(bytes);
                packet.end = end;
                return;
            }
        }
        // The echo of a frame's first write may be removed before its second, and must not split it.
        let is_sending =
            matches!(&self.unfinished[..], [only] if only.direction == Direction::Sent);
        if !(direction == Direction::Echo && is_sending) {
            self.finish(done);
        }
        let end = if direction == Direction::Sent { line_time } else { Duration::ZERO };
        let (data, pauses) = (bytes.into(), Vec::new());
        self.unfinished.push(Unfinished { direction, start: time, data, pauses, end });
    }
}

impl Unfinished {
    fn into_packet(self) -> Packet {
        let kind: fn(Bytes) -> Kind = match self.direction {
            Direction::Sent => Kind::Sent,
            Direction::Received => Kind::Received,
            Direction::Echo => Kind::Echo,
        };
        let record = Record { time: self.start, kind: kind(self.data.freeze()) };
        Packet { record, pauses: self.pauses }
    }
}
