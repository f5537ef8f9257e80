//! The record of what was on the wire, and how it is printed.

use std::collections::HashMap;
use std::fmt::{self, Write};
use std::sync::Arc;

use super::network::{Network, end_name};
use super::{End, Entry, Signal};

/// The most characters on a printed line.
const ROW: usize = 16;

/// What has been on the wire since [`Cable::record`](super::Cable::record) or
/// [`Bus::record`](super::Bus::record) was called.
///
/// It goes on growing until it is dropped, by about 32 bytes a character. `{}` and `{:?}` both
/// print a table, in which characters that were sent without a gap share a line.
///
/// # Examples
///
/// Showing the traffic when an assertion fails:
///
/// ```
/// use stopbit::SerialPort;
/// use stopbit::sim::Cable;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> std::io::Result<()> {
/// let cable = Cable::new();
/// let port = SerialPort::open(cable.a().path(), 9600).await?;
/// let record = cable.record();
/// port.write_all(b"AT\r").await?;
/// port.drain().await?;
///
/// assert_eq!(record.sent_by(cable.a()), b"AT\r", "\n{record}");
/// assert_eq!(record.to_string(), "     0.000 ms  a  41 54 0d  \"AT\\r\"\n");
/// # Ok(())
/// # }
/// ```
#[must_use = "recording stops when this is dropped"]
pub struct Record {
    network: Arc<Network>,
    start: usize,
}

impl Record {
    pub(super) fn start(network: &Arc<Network>) -> Self {
        Self { network: network.clone(), start: network.look().machine.log.follow() }
    }

    /// Returns all that has begun so far, in order of time.
    pub fn entries(&self) -> Vec<Entry> {
        self.network.look().machine.log.since(self.start).to_vec()
    }

    /// Returns the characters that `end` has begun to send, whatever became of them.
    ///
    /// # Panics
    ///
    /// If `end` belongs to another cable or bus.
    #[track_caller]
    pub fn sent_by(&self, end: &End) -> Vec<u8> {
        assert!(end.is_on(&self.network), "{end:?} is not on the cable or bus that was recorded");
        let state = self.network.look();
        let own =
            state.machine.log.since(self.start).iter().filter(|entry| entry.from == end.index());
        own.filter_map(|entry| entry.signal.byte()).collect()
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        self.network.look().machine.log.unfollow();
    }
}

/// Gathers the entries into lines: each has its first entry and its signals.
fn rows(entries: &[Entry]) -> Vec<(&Entry, Vec<Signal>)> {
    let (mut rows, mut latest) = (Vec::<(_, Vec<_>)>::new(), HashMap::<_, usize>::new());
    for entry in entries {
        match latest.get(&entry.from) {
            Some(&row) if entry.follows && rows[row].1.len() < ROW => {
                rows[row].1.push(entry.signal)
            }
            _ => {
                if entry.signal.byte().is_some() {
                    latest.insert(entry.from, rows.len());
                }
                rows.push((entry, vec![entry.signal]));
            }
        }
    }
    rows
}

/// The mark that follows a character, and its meaning.
fn mark(signal: Signal) -> Option<(char, &'static str)> {
    match signal {
        Signal::Damaged(_) => Some(('!', "damaged")),
        Signal::Lost(_) => Some(('?', "lost")),
        Signal::Collided(_) => Some(('#', "collided")),
        _ => None,
    }
}

fn write_characters(f: &mut fmt::Formatter<'_>, signals: &[Signal]) -> fmt::Result {
    let bytes = Vec::from_iter(signals.iter().filter_map(|signal| signal.byte()));
    let mut marks = Vec::new();
    for (byte, mark) in bytes.iter().zip(signals.iter().copied().map(mark)) {
        write!(f, "{byte:02x}")?;
        mark.iter().try_for_each(|&(sign, _)| f.write_char(sign))?;
        f.write_char(' ')?;
        marks.extend(mark.filter(|mark| !marks.contains(mark)));
    }
    // Binary frames are clearer without.
    if bytes.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()) {
        write!(f, " \"{}\"", bytes.escape_ascii())?;
    } else {
        write!(f, " ({} bytes)", bytes.len())?;
    }
    marks.iter().try_for_each(|(sign, meaning)| write!(f, "  {sign} {meaning}"))
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let wiring = self.network.look().machine.wiring;
        let entries = self.entries();
        if entries.is_empty() {
            return writeln!(f, "nothing was on the wire");
        }
        for (Entry { time, from, signal, .. }, signals) in rows(&entries) {
            let (millis, micros) = (time.as_millis(), time.subsec_micros() % 1000);
            write!(f, "{millis:6}.{micros:03} ms  {}  ", end_name(wiring, *from))?;
            let level = |on| if on { "on" } else { "off" };
            match *signal {
                Signal::Break(on) => write!(f, "break {}", level(on)),
                Signal::Dtr(on) => write!(f, "DTR {}", level(on)),
                Signal::Rts(on) => write!(f, "RTS {}", level(on)),
                Signal::Ring(on) => write!(f, "ring {}", level(on)),
                Signal::Plugged(on) => f.write_str(if on { "plugged in" } else { "unplugged" }),
                _ => write_characters(f, &signals),
            }?;
            writeln!(f)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}")
    }
}
