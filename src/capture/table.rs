//! Records as a table for people.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::record::{Kind, Record};
use crate::value::table::{Characters, DAMAGED, ROW_LENGTH, on_or_off, write_row};
use crate::{ModemLines, Queue};

/// Prints records in the simulator's table, one at a time, so a capture of any size can be shown.
///
/// Times count from the first record. `tx` is what the port did, and `rx` what it saw. Data is
/// shown in hex and, where at least half of a row is printable, as escaped text. All that is
/// printed is plain ASCII, so nothing in a capture can act on a terminal.
///
/// # Examples
///
/// ```
/// use std::time::SystemTime;
/// use stopbit::capture::{Kind, Record, Table};
///
/// let record = Record::new(SystemTime::now(), Kind::Received("OK\x1b".into()));
/// let rows = Table::new().rows(&record).to_string();
/// assert_eq!(rows, "     0.000 ms  rx  4f 4b 1b  \"OK\\x1b\"\n");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Table {
    start: Option<SystemTime>,
}

impl Table {
    /// Makes a table that has no rows yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Returns the rows for the next record. Each ends with a newline.
    pub fn rows<'a>(&mut self, record: &'a Record) -> impl fmt::Display + use<'a> {
        let start = *self.start.get_or_insert(record.time);
        Rows { time: record.time.duration_since(start).unwrap_or_default(), record }
    }
}

struct Rows<'a> {
    time: Duration,
    record: &'a Record,
}

impl fmt::Display for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut row = |from, what: fmt::Arguments<'_>| write_row(f, self.time, from, what);
        let mut data = |from, bytes: &[u8], note| {
            let mut rows = bytes.chunks(ROW_LENGTH).map(Characters::new);
            rows.try_for_each(|characters| row(from, format_args!("{characters}{note}")))
        };
        match &self.record.kind {
            Kind::Received(bytes) => data("rx", bytes, ""),
            Kind::Sent(bytes) => data("tx", bytes, ""),
            Kind::Echo(bytes) => data("rx", bytes, "  echo, removed"),
            Kind::Damaged(byte) => {
                let (bytes, marks) = (&[*byte], &[Some(DAMAGED)]);
                row("rx", format_args!("{}", Characters { marks, ..Characters::new(bytes) }))
            }
            Kind::Break => row("rx", format_args!("break")),
            Kind::Collision => row("rx", format_args!("collision")),
            Kind::Lines(lines) => row("rx", format_args!("{}", levels(lines))),
            Kind::HungUp => row("rx", format_args!("hung up")),
            Kind::Dtr(on) => row("tx", format_args!("DTR {}", on_or_off(*on))),
            Kind::Rts(on) => row("tx", format_args!("RTS {}", on_or_off(*on))),
            Kind::SendingBreak(on) => row("tx", format_args!("break {}", on_or_off(*on))),
            Kind::Port(path) => {
                let path = path.as_os_str().as_encoded_bytes().escape_ascii().to_string();
                let path = path.replace(r"\\", r"\");
                row("--", format_args!("port {path}, {}", date(self.record.time)))
            }
            Kind::Settings(settings) => row("--", format_args!("settings {settings}")),
            Kind::Discarded { queue, bytes } => {
                let queue = if *queue == Queue::Output { "output" } else { "input" };
                row("--", format_args!("{queue} discarded ({bytes} bytes)"))
            }
            Kind::Closed => row("--", format_args!("closed")),
            Kind::Gap => row("--", format_args!("gap: records are missing here")),
        }
    }
}

fn levels(&ModemLines { cts, dsr, dcd, ri, dtr, rts, .. }: &ModemLines) -> String {
    let lines = [("CTS", cts), ("DSR", dsr), ("DCD", dcd), ("RI", ri), ("DTR", dtr), ("RTS", rts)];
    lines.map(|(name, level)| format!("{name} {}", on_or_off(level))).join(", ")
}

/// The date and time in UTC, so that a row can be found in another program's log.
fn date(time: SystemTime) -> String {
    /// The Gregorian calendar repeats itself after 400 years, which have this many days.
    const CYCLE: u64 = 146_097;
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    let (days, second) = (since.as_secs() / 86_400, since.as_secs() % 86_400);
    let (mut year, mut month, mut day) = (1970 + days / CYCLE * 400, 0, days % CYCLE);
    loop {
        let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let length = [31, 28 + u64::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month];
        if day < length {
            break;
        }
        (year, month, day) = (year + u64::from(month == 11), (month + 1) % 12, day - length);
    }
    let (hour, minute, second) = (second / 3600, second / 60 % 60, second % 60);
    let (month, day, millis) = (month + 1, day + 1, since.subsec_millis());
    format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{millis:03} UTC")
}

#[test]
fn dates_are_those_that_gnu_date_gives() {
    for (seconds, expected) in [
        (0, "1970-01-01 00:00:00.000 UTC"),
        (951_868_799, "2000-02-29 23:59:59.000 UTC"),
        (4_107_542_400, "2100-03-01 00:00:00.000 UTC"),
        (20_000_000_000, "2603-10-11 11:33:20.000 UTC"),
    ] {
        assert_eq!(date(UNIX_EPOCH + Duration::from_secs(seconds)), expected);
    }
}
