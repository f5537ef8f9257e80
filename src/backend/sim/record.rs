//! The record of what was on the wire, and how it is printed.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use super::end::End;
use super::machine::{Entry, Signal};
use super::owner::end_name;
use super::simulation::SharedSimulation;
use crate::value::table::{Characters, DAMAGED, Mark, ROW_LENGTH, on_or_off, write_row};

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
    shared: Arc<SharedSimulation>,
    start: usize,
}

impl Record {
    pub(super) fn start(shared: &Arc<SharedSimulation>) -> Self {
        Self { shared: shared.clone(), start: shared.lock().machine.log.follow() }
    }

    /// Returns all that has begun so far, in order of time.
    pub fn entries(&self) -> Vec<Entry> {
        self.shared.lock().machine.log.since(self.start).to_vec()
    }

    /// Returns the characters that `end` has begun to send, whatever became of them.
    ///
    /// # Panics
    ///
    /// If `end` belongs to another cable or bus.
    #[track_caller]
    pub fn sent_by(&self, end: &End) -> Vec<u8> {
        assert!(end.is_on(&self.shared), "{end:?} is not on the cable or bus that was recorded");
        let simulation = self.shared.lock();
        let own = simulation
            .machine
            .log
            .since(self.start)
            .iter()
            .filter(|entry| entry.from == end.index());
        own.filter_map(|entry| entry.signal.byte()).collect()
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        self.shared.lock().machine.log.unfollow();
    }
}

/// Gathers the entries into lines: each has its first entry and its signals.
fn rows(entries: &[Entry]) -> Vec<(&Entry, Vec<Signal>)> {
    let (mut rows, mut latest) = (Vec::<(_, Vec<_>)>::new(), HashMap::<_, usize>::new());
    for entry in entries {
        match latest.get(&entry.from) {
            Some(&row) if entry.follows && rows[row].1.len() < ROW_LENGTH => {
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

fn mark(signal: &Signal) -> Option<Mark> {
    match signal {
        Signal::Damaged(_) => Some(DAMAGED),
        Signal::Lost(_) => Some(('?', "lost")),
        Signal::Collided(_) => Some(('#', "collided")),
        _ => None,
    }
}

/// What a row says after its time and its end.
fn describe(signals: &[Signal]) -> String {
    match *signals {
        [Signal::Break(on)] => format!("break {}", on_or_off(on)),
        [Signal::Dtr(on)] => format!("DTR {}", on_or_off(on)),
        [Signal::Rts(on)] => format!("RTS {}", on_or_off(on)),
        [Signal::Ring(on)] => format!("ring {}", on_or_off(on)),
        [Signal::Plugged(on)] => if on { "plugged in" } else { "unplugged" }.to_owned(),
        _ => {
            let bytes = &Vec::from_iter(signals.iter().filter_map(|signal| signal.byte()));
            let marks = &Vec::from_iter(signals.iter().map(mark));
            Characters { bytes, marks, most_unprintable: 0 }.to_string()
        }
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let wiring = self.shared.lock().machine.wiring;
        let entries = self.entries();
        if entries.is_empty() {
            return writeln!(f, "nothing was on the wire");
        }
        for (first, signals) in rows(&entries) {
            write_row(f, first.time, &end_name(wiring, first.from), describe(&signals))?;
        }
        Ok(())
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}")
    }
}
