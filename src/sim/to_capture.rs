//! The simulator's record, in the terms of a capture.

use std::time::SystemTime;

use bytes::Bytes;

use crate::backend::sim::{End, Entry, Record, Signal};
use crate::capture::{self, Kind};

impl Record {
    /// Returns the traffic as a capture's records, from the point of view of `end`.
    ///
    /// So [`Script::from_records`](super::Script::from_records) and any other code for captures
    /// takes it. The times are those on the wire, counted from [`SystemTime::UNIX_EPOCH`]. Characters
    /// are given as they were sent, and the other ends' modem lines are left out.
    ///
    /// # Panics
    ///
    /// If `end` belongs to another cable or bus.
    ///
    /// # Examples
    ///
    /// ```
    /// use stopbit::SerialPort;
    /// use stopbit::capture::Kind;
    /// use stopbit::sim::{Cable, Fault};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> std::io::Result<()> {
    /// let cable = Cable::new();
    /// let port = SerialPort::open(cable.a().path(), 9600).await?;
    /// let record = cable.record();
    /// cable.a().fault_at(2, Fault::Damage);
    /// port.write_all(b"AT\r").await?;
    /// port.drain().await?;
    ///
    /// let kinds = |end| Vec::from_iter(record.to_capture(end).into_iter().map(|it| it.kind));
    /// assert_eq!(kinds(cable.a()), [Kind::Sent("AT\r".into())]);
    /// assert_eq!(kinds(cable.b()), [Kind::Received("AT".into()), Kind::Damaged(b'\r')]);
    /// # Ok(())
    /// # }
    /// ```
    #[track_caller]
    pub fn to_capture(&self, end: &End) -> Vec<capture::Record> {
        self.check_end(end);
        let is_ours = |entry: &Entry| entry.from == end.index();
        let data = |entry: &Entry| {
            entry
                .signal
                .byte()
                .filter(|_| is_ours(entry) || matches!(entry.signal, Signal::Byte(_)))
        };
        let entries = self.entries();
        let runs = entries.chunk_by(|earlier, later| {
            earlier.from == later.from && later.follows && data(earlier).and(data(later)).is_some()
        });
        let records = runs.filter_map(|run| {
            let bytes = Bytes::from_iter(run.iter().filter_map(data));
            let kind = match (is_ours(&run[0]), run[0].signal) {
                (true, Signal::Break(on)) => Kind::SendingBreak(on),
                (true, Signal::Dtr(on)) => Kind::Dtr(on),
                (true, Signal::Rts(on)) => Kind::Rts(on),
                (true, Signal::Plugged(false)) => Kind::HungUp,
                (false, Signal::Break(true)) => Kind::Break,
                (false, Signal::Damaged(byte) | Signal::Collided(byte)) => Kind::Damaged(byte),
                _ if bytes.is_empty() => return None,
                (true, _) => Kind::Sent(bytes),
                (false, _) => Kind::Received(bytes),
            };
            Some(capture::Record::new(SystemTime::UNIX_EPOCH + run[0].time, kind))
        });
        records.collect()
    }
}
