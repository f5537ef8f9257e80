//! The record of what was on the wire, and how it is printed.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use super::end::End;
use super::machine::{Entry, Note, Problem, Signal, Wiring};
use super::owner::end_name;
use super::simulation::SharedSimulation;
use crate::value::table::{Characters, DAMAGED, Mark, ROW_LENGTH, on_or_off, write_row};

/// What has been on the wire since [`Cable::record`](super::Cable::record) or
/// [`Bus::record`](super::Bus::record) was called.
///
/// It goes on growing until it is dropped, by about 32 bytes a character. `{}` and `{:?}` both
/// print a table, in which characters that were sent without a gap share a line. If the far end
/// could not read a line as it was sent, a note says why.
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
/// let _device = SerialPort::open(cable.b().path(), 9600).await?;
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
        self.check_end(end);
        let simulation = self.shared.lock();
        let own = simulation
            .machine
            .log
            .since(self.start)
            .iter()
            .filter(|entry| entry.from == end.index());
        own.filter_map(|entry| entry.signal.byte()).collect()
    }

    #[track_caller]
    pub(crate) fn check_end(&self, end: &End) {
        assert!(end.is_on(&self.shared), "{end:?} is not on the cable or bus that was recorded");
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        self.shared.lock().machine.log.unfollow();
    }
}

/// One line of the table.
struct Row {
    first: Entry,
    signals: Vec<Signal>,
    /// The ends that had a problem with any of its characters, and what that was.
    problems: Vec<(usize, Problem)>,
}

/// Gathers the entries, of which the first has the place `start` in the log, into rows.
fn rows(entries: &[Entry], start: usize, notes: &[Note]) -> Vec<Row> {
    let (mut rows, mut row_of_entry) = (Vec::<Row>::new(), Vec::new());
    let mut latest_row_of_end = HashMap::<usize, usize>::new();
    for &entry in entries {
        let latest = latest_row_of_end.get(&entry.from).copied();
        let continued = latest.filter(|&row| entry.follows && rows[row].signals.len() < ROW_LENGTH);
        let row = continued.unwrap_or_else(|| {
            rows.push(Row { first: entry, signals: Vec::new(), problems: Vec::new() });
            rows.len() - 1
        });
        rows[row].signals.push(entry.signal);
        row_of_entry.push(row);
        if entry.signal.byte().is_some() {
            latest_row_of_end.insert(entry.from, row);
        }
    }
    for &Note { place, end, problem } in notes.iter().filter(|note| note.place >= start) {
        let problems = &mut rows[row_of_entry[place - start]].problems;
        if !problems.contains(&(end, problem)) {
            problems.push((end, problem));
        }
    }
    rows
}

fn explain(wiring: Wiring, sender: usize, end: usize, problem: Problem) -> String {
    let (sender, end) = (end_name(wiring, sender), end_name(wiring, end));
    match problem {
        Problem::Mismatch(sent, heard) => {
            format!("garbled: {sender} is at {sent}, {end} at {heard}")
        }
        Problem::NotOpen => format!("{end} is not open"),
        Problem::NobodyListens => "no other tap is open".to_owned(),
        Problem::Unplugged => format!("{end} is unplugged"),
        Problem::ReceiverOff => format!("{end}'s receiver is off (nocread)"),
        Problem::Overrun => format!("overrun: {end}'s input queue is full"),
        Problem::HighBitStripped => format!("{end} clears the top bit (istrip)"),
        Problem::TakenForFlowControl => format!("{end} takes XON and XOFF out of the data (ixon)"),
        Problem::NotDriving => format!("{end} is not driving the bus, since its RTS is off"),
    }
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
        let (wiring, rows) = {
            let machine = &self.shared.lock().machine;
            (machine.wiring, rows(machine.log.since(self.start), self.start, machine.log.notes()))
        };
        if rows.is_empty() {
            return writeln!(f, "nothing was on the wire");
        }
        for Row { first, signals, problems } in rows {
            let mut text = describe(&signals);
            for (end, problem) in problems {
                text += &format!("  <- {}", explain(wiring, first.from, end, problem));
            }
            write_row(f, first.time, &end_name(wiring, first.from), text)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}")
    }
}
