//! Writes packets to the file, rolls it over, and keeps it readable when the disk is full.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::time::SystemTime;

use super::files;
use super::format::Encoder;
use super::packets::Packet;
use super::record::{Kind, Record};

#[derive(Clone, Copy, Debug)]
pub(super) struct RollOver {
    pub(super) size: u64,
    pub(super) older_files: usize,
}

/// Where a packet starts in the file, and its time.
type Boundary = (u64, SystemTime);

pub(super) struct Output {
    path: PathBuf,
    roll_over: Option<RollOver>,
    /// `None` from a roll-over until the next file has been created.
    file: Option<File>,
    /// It is a plain file and not a pipe, so what was written can be written over.
    seekable: bool,
    encoder: Encoder,
    /// The length of the file, less any unfinished packets at its end.
    length: u64,
    /// The packets that are to follow.
    batch: Vec<u8>,
    /// The last packet in the file, and all those in `batch`.
    boundaries: Vec<Boundary>,
    /// The latest port, settings and modem lines. They are repeated in each new file and after a
    /// gap, so that what follows can be understood by itself.
    context: [Option<Kind>; 3],
    needs_context: bool,
    /// The file holds more than its header and the context.
    has_records: bool,
    gap: Option<Gap>,
    /// The first error, for `finish` to report.
    failure: Option<io::Error>,
}

/// Packets have been lost since the last one in the file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Gap {
    Marked,
    Unmarked,
}

impl Output {
    pub(super) fn create(path: PathBuf, roll_over: Option<RollOver>) -> io::Result<Self> {
        let encoder = Encoder::new();
        let mut output = Self {
            path,
            roll_over,
            file: None,
            seekable: true,
            length: encoder.file_header().len() as u64,
            encoder,
            batch: Vec::new(),
            boundaries: Vec::new(),
            context: Default::default(),
            needs_context: false,
            has_records: false,
            gap: None,
            failure: None,
        };
        output.file = Some(output.create_file()?);
        Ok(output)
    }

    pub(super) fn is_seekable(&self) -> bool {
        self.seekable
    }

    /// Adds a packet to the batch that the next [`flush`](Self::flush) writes.
    pub(super) fn append(&mut self, packet: &Packet) {
        if matches!(packet.record.kind, Kind::Port(_)) {
            self.context = Default::default();
        }
        self.make_room(std::slice::from_ref(packet));
        self.add_to_batch(packet);
        self.has_records = true;
        let slot = match packet.record.kind {
            Kind::Port(_) => 0,
            Kind::Settings(_) => 1,
            Kind::Lines(_) => 2,
            _ => return,
        };
        self.context[slot] = Some(packet.record.kind.clone());
    }

    /// Writes the batch, and then the `unfinished` packets, so that a crash does not lose them.
    ///
    /// The next flush writes over those, with the same packets at the same length or longer.
    pub(super) fn flush(&mut self, unfinished: &[Packet]) {
        self.make_room(unfinished);
        let (finished_length, finished_count) = (self.batch.len(), self.boundaries.len());
        unfinished.iter().for_each(|packet| self.add_to_batch(packet));
        if self.batch.is_empty() {
            return;
        }
        let mut written = 0;
        match self.write_batch(&mut written) {
            Ok(()) => {
                self.length += finished_length as u64;
                self.boundaries.truncate(finished_count);
                self.boundaries.drain(..finished_count.saturating_sub(1));
                self.gap = None;
            }
            Err(error) => {
                self.failure.get_or_insert(error);
                self.boundaries.truncate(finished_count + 1);
                self.gap = Some(self.mark_gap(self.length + written as u64));
                self.needs_context = true;
            }
        }
        self.batch.clear();
    }

    /// Writes what is left, and returns the first error that there has been.
    pub(super) fn finish(mut self) -> io::Result<()> {
        if self.gap == Some(Gap::Unmarked) {
            self.add_context(SystemTime::now());
        }
        self.flush(&[]);
        // Some file systems report a full disk only now.
        let synced = self.file.filter(|_| self.seekable).map_or(Ok(()), |file| file.sync_data());
        self.failure.map_or(synced, Err)
    }

    /// Rolls over if `packets` would make the file too large, and puts the context before them if
    /// that is needed.
    fn make_room(&mut self, packets: &[Packet]) {
        let Some(first) = packets.first() else { return };
        if let Some(RollOver { size, .. }) = self.roll_over.filter(|_| self.has_records) {
            let blocks = packets.iter().map(|it| self.encoder.encode(&it.record, &it.pauses).len());
            if self.length + (self.batch.len() + blocks.sum::<usize>()) as u64 > size {
                self.close_file();
            }
        }
        if self.needs_context {
            self.add_context(first.record.time);
        }
    }

    fn close_file(&mut self) {
        self.flush(&[]);
        // This removes any unfinished packets, which will be in the next file.
        if let Some(Err(error)) = self.file.take().map(|file| file.set_len(self.length)) {
            self.failure.get_or_insert(error);
        }
        self.length = self.encoder.file_header().len() as u64;
        self.boundaries.clear();
        self.gap = self.gap.map(|_| Gap::Unmarked);
        (self.needs_context, self.has_records) = (true, false);
    }

    fn create_file(&mut self) -> io::Result<File> {
        if let Some(RollOver { older_files, .. }) = self.roll_over {
            files::shift_older(&self.path, older_files)?;
        }
        let mut file = files::create(&self.path)?;
        self.seekable = file.metadata().is_ok_and(|metadata| metadata.is_file());
        // An empty file is not kept as an older one when this is tried again.
        file.write_all(self.encoder.file_header()).inspect_err(|_| _ = file.set_len(0))?;
        Ok(file)
    }

    fn add_context(&mut self, time: SystemTime) {
        let gap = (self.gap == Some(Gap::Unmarked)).then_some(Kind::Gap);
        for kind in gap.into_iter().chain(self.context.clone().into_iter().flatten()) {
            self.add_to_batch(&Record { time, kind }.into());
        }
        self.needs_context = false;
    }

    fn add_to_batch(&mut self, Packet { record, pauses }: &Packet) {
        self.boundaries.push((self.length + self.batch.len() as u64, record.time));
        self.batch.extend_from_slice(self.encoder.encode(record, pauses));
    }

    /// Unlike `write_all`, this tells how much was `written` before an error.
    fn write_batch(&mut self, written: &mut usize) -> io::Result<()> {
        let file = match self.file.take() {
            Some(file) => file,
            None => self.create_file()?,
        };
        let file = self.file.insert(file);
        if self.seekable {
            file.seek(SeekFrom::Start(self.length))?;
        }
        while *written < self.batch.len() {
            match file.write(&self.batch[*written..]) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => *written += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Ends the file with a gap's marker, after a write that failed at the offset `reached`.
    ///
    /// The disk is probably full, so the marker must fit before `reached`. It goes in the place of
    /// the packet that was cut off, or if too little of that was written, of the one before.
    fn mark_gap(&mut self, reached: u64) -> Gap {
        let boundaries = std::mem::take(&mut self.boundaries);
        let Some(file) = self.file.as_mut().filter(|_| self.seekable) else {
            return Gap::Unmarked;
        };
        let marker = |time| Record { time, kind: Kind::Gap };
        let size = self.encoder.encode(&marker(SystemTime::UNIX_EPOCH), &[]).len() as u64;
        let place = boundaries.into_iter().rfind(|(start, _)| start + size <= reached);
        let mut gap = self.gap.unwrap_or(Gap::Unmarked);
        // If the file ends with a marker and nothing has been added, that one still holds.
        let is_needed = |(start, _): &Boundary| gap == Gap::Unmarked || *start > self.length;
        if let Some((start, time)) = place.filter(is_needed) {
            let block = self.encoder.encode(&marker(time), &[]);
            let marked = file.seek(SeekFrom::Start(start)).and_then(|_| file.write_all(block));
            (self.length, gap) = match marked {
                Ok(()) => (start + size, Gap::Marked),
                Err(_) => (start, Gap::Unmarked),
            };
        }
        // If this fails too, a reader sees a file that was cut short.
        let _ = file.set_len(self.length);
        gap
    }
}
