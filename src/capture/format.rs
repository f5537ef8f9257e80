//! How records are stored as pcapng packets. `docs/capture.md` specifies this, and it is for keeps.
//!
//! The link type is RTAC_SERIAL, which Wireshark's `epan/dissectors/packet-rtacser.c` reads. Only
//! sent and received data is a packet's payload, because Wireshark hands every payload to the
//! protocol's dissector. What the link type has no field for is in the packet's comment.

use std::fmt::Write;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;

use super::record::{Kind, Record};
use crate::value::table::on_or_off;
use crate::{ModemLines, Queue, Settings};

pub(super) const LINK_TYPE: DataLink = DataLink::RTAC_SERIAL;

/// Seconds, microseconds, the event, the modem lines and two spare bytes.
const HEADER_LENGTH: usize = 12;

// The link type's events.
const STATUS_CHANGE: u8 = 0x00;
const DATA_TX_START: u8 = 0x01;
const DATA_RX_START: u8 = 0x02;
const CAPTURE_DATA_LOST: u8 = 0x05;
const FRAMING_ERROR: u8 = 0x07;
const SERIAL_BREAK_EVENT: u8 = 0x09;

// The directions in `epb_flags`.
const INBOUND: Option<u32> = Some(1);
const OUTBOUND: Option<u32> = Some(2);

/// Tells our comments from those that people add in Wireshark.
const COMMENT_PREFIX: &str = "stopbit: ";

/// A comment's length must fit in 16 bits.
const LONGEST_PATH: usize = 4096;

/// Where a packet's data goes on after a short pause.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pause {
    /// The number of bytes before it.
    pub(super) offset: usize,
    /// When the next byte was read or written, counted from the packet's time.
    pub(super) until: Duration,
}

/// Turns records into the bytes of a file.
pub(super) struct Encoder {
    writer: PcapNgWriter<Vec<u8>>,
    file_header: Vec<u8>,
    /// The levels that were last read or set, which every packet repeats.
    lines: ModemLines,
    payload: Vec<u8>,
}

impl Encoder {
    pub(super) fn new() -> Self {
        let mut interface = InterfaceDescriptionBlock::new(LINK_TYPE, 0);
        interface.options.push(InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO));
        let mut writer = PcapNgWriter::new(Vec::new()).expect("a Vec takes any write");
        writer.write_pcapng_block(interface).expect("the interface is valid");
        let file_header = writer.get_ref().clone();
        Self { writer, file_header, lines: ModemLines::default(), payload: Vec::new() }
    }

    /// What every file starts with.
    pub(super) fn file_header(&self) -> &[u8] {
        &self.file_header
    }

    /// Returns the block for `record`. That of a [`Kind::Gap`] is the shortest.
    pub(super) fn encode(&mut self, record: &Record, pauses: &[Pause]) -> &[u8] {
        match record.kind {
            Kind::Lines(lines) => self.lines = lines,
            Kind::Dtr(level) => self.lines.dtr = level,
            Kind::Rts(level) => self.lines.rts = level,
            _ => {}
        }
        let (event, direction, comment) = describe(&record.kind, pauses);
        let since_epoch = record.time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let timestamp = since_epoch.min(Duration::from_nanos(u64::MAX));

        self.payload.clear();
        self.payload.extend((timestamp.as_secs() as u32).to_be_bytes());
        self.payload.extend(timestamp.subsec_micros().to_be_bytes());
        self.payload.extend([event, lines_to_bits(&self.lines), 0, 0]);
        if let Kind::Sent(bytes) | Kind::Received(bytes) = &record.kind {
            self.payload.extend_from_slice(bytes);
        }
        let comment =
            comment.map(|text| CommonOption::Comment((COMMENT_PREFIX.to_owned() + &text).into()));
        let direction = direction.map(EnhancedPacketOption::Flags);
        let packet = EnhancedPacketBlock {
            interface_id: 0,
            timestamp,
            original_len: self.payload.len() as u32,
            data: self.payload.as_slice().into(),
            options: direction
                .into_iter()
                .chain(comment.map(EnhancedPacketOption::Common))
                .collect(),
        };
        self.writer.get_mut().clear();
        self.writer.write_pcapng_block(packet).expect("its time and its lengths are bounded");
        self.writer.get_ref()
    }
}

/// Returns the event, the direction and the comment of a packet.
fn describe(kind: &Kind, pauses: &[Pause]) -> (u8, Option<u32>, Option<String>) {
    let status = |direction, comment: &str| (STATUS_CHANGE, direction, Some(comment.to_owned()));
    let pauses = (!pauses.is_empty()).then(|| {
        pauses.iter().fold("pauses".to_owned(), |mut text, Pause { offset, until }| {
            let _ = write!(text, " {offset}@{}", until.as_micros());
            text
        })
    });
    match kind {
        Kind::Sent(_) => (DATA_TX_START, OUTBOUND, pauses),
        Kind::Received(_) => (DATA_RX_START, INBOUND, pauses),
        Kind::Gap => (CAPTURE_DATA_LOST, None, None),
        Kind::Damaged(byte) => (FRAMING_ERROR, INBOUND, Some(format!("damaged {byte:02x}"))),
        Kind::Break => (SERIAL_BREAK_EVENT, INBOUND, None),
        Kind::SendingBreak(on) => {
            (SERIAL_BREAK_EVENT, OUTBOUND, Some(format!("break {}", on_or_off(*on))))
        }
        Kind::Echo(bytes) => {
            let text = bytes.iter().fold("echo".to_owned(), |mut text, byte| {
                let _ = write!(text, " {byte:02x}");
                text
            });
            status(INBOUND, &text)
        }
        Kind::Port(path) => {
            let path = String::from_iter(path.to_string_lossy().chars().take(LONGEST_PATH));
            status(None, &format!("port {path}"))
        }
        Kind::Settings(settings) => status(None, &format!("settings {settings}")),
        Kind::Lines(_) => status(INBOUND, "lines"),
        Kind::Dtr(on) => status(OUTBOUND, &format!("dtr {}", on_or_off(*on))),
        Kind::Rts(on) => status(OUTBOUND, &format!("rts {}", on_or_off(*on))),
        Kind::Collision => status(INBOUND, "collision"),
        Kind::Discarded { queue: Queue::Output, bytes } => {
            status(OUTBOUND, &format!("discarded-output {bytes}"))
        }
        Kind::Discarded { bytes, .. } => status(INBOUND, &format!("discarded-input {bytes}")),
        Kind::HungUp => status(INBOUND, "hangup"),
        Kind::Closed => status(None, "closed"),
    }
}

/// Returns the records in a packet. One that a later release added has none.
pub(super) fn decode(packet: &EnhancedPacketBlock<'_>) -> Result<Vec<Record>, &'static str> {
    let time = UNIX_EPOCH.checked_add(packet.timestamp).ok_or("a packet's time is impossible")?;
    let Some((header, data)) = packet.data.split_first_chunk::<HEADER_LENGTH>() else {
        return Err("a packet is shorter than its header");
    };
    let [.., event, lines, _, _] = *header;
    let comment = packet.options.iter().find_map(|option| match option {
        EnhancedPacketOption::Common(CommonOption::Comment(text)) => {
            // Someone may have added a line of their own in Wireshark.
            text.lines().find_map(|line| line.strip_prefix(COMMENT_PREFIX))
        }
        _ => None,
    });
    let comment = comment.unwrap_or_default();
    let (word, rest) = comment.split_once(' ').unwrap_or((comment, ""));
    let pauses = if word == "pauses" { rest } else { "" };
    let one = |kind| vec![Record { time, kind }];
    let mut records = match event {
        DATA_TX_START => split_at_pauses(time, data, pauses, Kind::Sent),
        DATA_RX_START => split_at_pauses(time, data, pauses, Kind::Received),
        CAPTURE_DATA_LOST => one(Kind::Gap),
        SERIAL_BREAK_EVENT if word != "break" => one(Kind::Break),
        _ => from_comment(word, rest, lines).map(one).unwrap_or_default(),
    };
    // `editcap -s` cuts packets short.
    if packet.original_len as usize > packet.data.len() {
        records.push(Record { time, kind: Kind::Gap });
    }
    Ok(records)
}

fn split_at_pauses(
    start: SystemTime,
    data: &[u8],
    pauses: &str,
    kind: fn(Bytes) -> Kind,
) -> Vec<Record> {
    let parse = |pause: &str| {
        let (offset, micros) = pause.split_once('@')?;
        let until = start.checked_add(Duration::from_micros(micros.parse().ok()?))?;
        Some((offset.parse::<usize>().ok()?, until))
    };
    let data = Bytes::copy_from_slice(data);
    let (mut records, mut from, mut time) = (Vec::new(), 0, start);
    for (offset, until) in pauses.split(' ').map_while(parse) {
        if from < offset && offset < data.len() {
            records.push(Record { time, kind: kind(data.slice(from..offset)) });
            (from, time) = (offset, until);
        }
    }
    if !data.is_empty() {
        records.push(Record { time, kind: kind(data.slice(from..)) });
    }
    records
}

fn from_comment(word: &str, rest: &str, lines: u8) -> Option<Kind> {
    let byte = |hex| u8::from_str_radix(hex, 16).ok();
    Some(match (word, rest) {
        ("port", path) => Kind::Port(path.into()),
        ("settings", text) => Kind::Settings(parse_settings(text)?),
        ("lines", _) => Kind::Lines(lines_from_bits(lines)),
        ("damaged", hex) => Kind::Damaged(byte(hex)?),
        ("echo", hex) => Kind::Echo(hex.split(' ').map(byte).collect::<Option<_>>()?),
        ("break", "on" | "off") => Kind::SendingBreak(rest == "on"),
        ("dtr", "on" | "off") => Kind::Dtr(rest == "on"),
        ("rts", "on" | "off") => Kind::Rts(rest == "on"),
        ("collision", _) => Kind::Collision,
        ("discarded-input", count) => {
            Kind::Discarded { queue: Queue::Input, bytes: count.parse().ok()? }
        }
        ("discarded-output", count) => {
            Kind::Discarded { queue: Queue::Output, bytes: count.parse().ok()? }
        }
        ("hangup", _) => Kind::HungUp,
        ("closed", _) => Kind::Closed,
        _ => return None,
    })
}

/// A port reports a speed of 0 after `hang_up`, which the text form refuses since it cannot be set.
fn parse_settings(text: &str) -> Option<Settings> {
    match text.strip_prefix("0 ") {
        Some(rest) => Some(Settings { baud_rate: 0, ..format!("9600 {rest}").parse().ok()? }),
        None => text.parse().ok(),
    }
}

fn lines_to_bits(&ModemLines { cts, dcd, dsr, rts, dtr, ri, .. }: &ModemLines) -> u8 {
    [cts, dcd, dsr, rts, dtr, ri].iter().rev().fold(0, |bits, &level| (bits << 1) | u8::from(level))
}

fn lines_from_bits(bits: u8) -> ModemLines {
    let [cts, dcd, dsr, rts, dtr, ri] = std::array::from_fn(|place| (bits >> place) & 1 == 1);
    ModemLines { cts, dcd, dsr, rts, dtr, ri, ..ModemLines::default() }
}
