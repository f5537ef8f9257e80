//! The work of a capture's thread: from the queue, through the joiner, to the file.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::time::Duration;

use super::output::Output;
use super::packets::Joiner;
use super::queue::Queue;
use super::record::Kind;
use crate::Error;

/// The longest that a record waits to be written, and so about what a crash loses.
const FLUSH_INTERVAL: Duration = Duration::from_millis(250);

/// Writes records until the queue ends. An error does not stop it, and is returned at the end.
pub(super) fn write_records(
    queue: &Queue,
    mut joiner: Joiner,
    mut output: Output,
) -> Result<(), Error> {
    let (mut batch, mut packets) = (VecDeque::new(), Vec::new());
    let (mut ended, mut overflowed) = (false, false);
    while !ended {
        // A pipe cannot be written over, so there a packet stays with the joiner until no more comes.
        if output.is_seekable() || joiner.unfinished().is_empty() {
            queue.wait_for_record();
        }
        ended = queue.take_batch(FLUSH_INTERVAL, &mut batch);
        let is_silent = batch.is_empty();
        for record in batch.drain(..) {
            overflowed |= matches!(record.kind, Kind::Gap);
            joiner.push(record, &mut packets);
            packets.drain(..).for_each(|packet| output.append(&packet));
        }
        if ended || is_silent {
            joiner.finish(&mut packets);
            packets.drain(..).for_each(|packet| output.append(&packet));
        }
        output.flush(&if output.is_seekable() { joiner.unfinished() } else { Vec::new() });
    }
    output.finish().map_err(|error: io::Error| {
        let kind = error.kind();
        // `BrokenPipe` would say that the device has hung up.
        let kind = if kind == ErrorKind::BrokenPipe { ErrorKind::Other } else { kind };
        Error::from_io(error).meaning(kind, "records are missing, since a write failed")
    })?;
    if overflowed {
        let reason = "records are missing, since the disk was too slow; the file marks each gap";
        return Err(Error::new(ErrorKind::Other, reason));
    }
    Ok(())
}
