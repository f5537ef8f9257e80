//! Reading a capture file back.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::{fmt, vec};

use pcap_file::pcapng::{Block, PcapNgParseError, PcapNgParser};

use super::format::{LINK_TYPE, decode};
use super::record::Record;
use crate::Error;

/// The longest block that is believed, and the most that a section's interfaces may take together.
/// Together they bound the reader's memory. Wireshark's longest packet has 256 KiB.
const LONGEST_BLOCK: usize = 1 << 20;

const READ_SIZE: usize = 64 << 10;

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

/// The records of a capture file, as an iterator. It blocks, as [`File`] does.
///
/// Its memory does not grow with the file. A file that was cut short, by a crash or because it is
/// still being written, gives all that is whole. One that Wireshark has filtered, merged or
/// commented, and saved as pcapng, is read too. The iterator ends after an error.
///
/// Reads or writes that followed each other without a pause come back as one record, with the time
/// of the first.
///
/// # Examples
///
/// Printing a capture:
///
/// ```no_run
/// use stopbit::capture::{Reader, Table};
///
/// let mut table = Table::new();
/// for record in Reader::open("bus.pcapng")? {
///     print!("{}", table.rows(&record?));
/// }
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Reader<R = File> {
    input: R,
    path: Option<PathBuf>,
    /// What has been read, of which the first `parsed` bytes are done with.
    buffer: Vec<u8>,
    parsed: usize,
    /// The place in the file of the next block.
    offset: u64,
    /// `None` until the file's first block has been read.
    parser: Option<PcapNgParser>,
    interface_bytes: usize,
    has_serial_interface: bool,
    /// What is left of the last packet.
    records: vec::IntoIter<Record>,
    ended: bool,
    cut_short: bool,
}

impl Reader {
    /// Opens a capture file.
    ///
    /// # Errors
    ///
    /// Those of [`File::open`] and of [`new`](Self::new), with the path.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let file = File::open(path).map_err(|error| failure(error, Some(path)))?;
        Self::start(file, Some(path.to_owned()))
    }
}

impl<R: Read> Reader<R> {
    /// Reads a capture from anywhere, such as a pipe or `include_bytes!`. It needs no `BufReader`.
    ///
    /// # Errors
    ///
    /// `InvalidData` if it is not pcapng, or not the capture of a serial port. The iterator gives
    /// the same where the file is damaged further on.
    pub fn new(input: R) -> io::Result<Self> {
        Self::start(input, None)
    }

    /// Returns whether the file ended in the middle of a packet. Ask once the iterator has ended.
    pub fn is_cut_short(&self) -> bool {
        self.cut_short
    }

    fn start(input: R, path: Option<PathBuf>) -> io::Result<Self> {
        let mut reader = Self {
            input,
            path,
            buffer: Vec::new(),
            parsed: 0,
            offset: 0,
            parser: None,
            interface_bytes: 0,
            has_serial_interface: false,
            records: Vec::new().into_iter(),
            ended: false,
            cut_short: false,
        };
        reader.find_serial_interface().map_err(|error| failure(error, reader.path.as_deref()))?;
        Ok(reader)
    }

    fn find_serial_interface(&mut self) -> io::Result<()> {
        while self.buffer.len() < PCAPNG_MAGIC.len() && self.fill()? {}
        check_magic(&self.buffer)?;
        while !self.has_serial_interface && !self.ended {
            self.read_block()?;
        }
        if !self.has_serial_interface && self.interface_bytes > 0 {
            return Err(not_serial());
        }
        Ok(())
    }

    /// Reads more of the file, and returns whether there was any.
    fn fill(&mut self) -> io::Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.parsed));
        let mut more = [0; READ_SIZE];
        loop {
            match self.input.read(&mut more) {
                Ok(count) => {
                    self.buffer.extend_from_slice(&more[..count]);
                    return Ok(count > 0);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// Takes in the next block, or more of the file if the block is not whole yet.
    fn read_block(&mut self) -> io::Result<()> {
        let bytes = &self.buffer[self.parsed..];
        // After a power cut, a file system may leave zeros where the last blocks were to go.
        if bytes.starts_with(&[0; 8]) {
            return self.skip_trailing_zeros();
        }
        let parsed = match &mut self.parser {
            Some(parser) => parser.next_block(bytes).map(|(rest, block)| (rest, Some(block))),
            None => PcapNgParser::new(bytes).map(|(rest, parser)| {
                self.parser = Some(parser);
                (rest, None)
            }),
        };
        let (length, block) = match parsed {
            Ok((rest, block)) => (bytes.len() - rest.len(), block),
            Err(PcapNgParseError::IncompleteBuffer(needed, _)) if needed > LONGEST_BLOCK => {
                return Err(self.damaged(format!("a block claims to hold {needed} bytes")));
            }
            Err(PcapNgParseError::IncompleteBuffer(..)) => {
                self.ended = !self.fill()?;
                self.cut_short = self.ended && !self.buffer.is_empty();
                return Ok(());
            }
            Err(error) => return Err(self.damaged(root_cause(&error))),
        };
        match block {
            Some(Block::SectionHeader(_)) => self.interface_bytes = 0,
            Some(Block::InterfaceDescription(interface)) => {
                self.has_serial_interface |= interface.linktype == LINK_TYPE;
                self.interface_bytes += length;
                if self.interface_bytes > LONGEST_BLOCK {
                    return Err(self.damaged("it describes too many interfaces"));
                }
            }
            Some(Block::EnhancedPacket(_)) if !self.has_serial_interface => {
                return Err(not_serial());
            }
            Some(Block::EnhancedPacket(packet)) => {
                let interface = self.parser.as_ref().and_then(|it| it.packet_interface(&packet));
                if interface.is_some_and(|interface| interface.linktype == LINK_TYPE) {
                    self.records = decode(&packet).map_err(|why| self.damaged(why))?.into_iter();
                }
            }
            _ => {}
        }
        self.parsed += length;
        self.offset += length as u64;
        Ok(())
    }

    fn skip_trailing_zeros(&mut self) -> io::Result<()> {
        while self.buffer[self.parsed..].iter().all(|&byte| byte == 0) {
            self.parsed = self.buffer.len();
            if !self.fill()? {
                (self.ended, self.cut_short) = (true, true);
                return Ok(());
            }
        }
        Err(self.damaged("there are zeros in place of a block"))
    }

    fn damaged(&self, why: impl fmt::Display) -> io::Error {
        invalid(format!("it is damaged at byte {}: {why}", self.offset))
    }
}

impl<R: Read> Iterator for Reader<R> {
    type Item = io::Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.records.len() == 0 && !self.ended {
            if let Err(error) = self.read_block() {
                self.ended = true;
                return Some(Err(failure(error, self.path.as_deref())));
            }
        }
        self.records.next().map(Ok)
    }
}

impl<R> fmt::Debug for Reader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Reader");
        fields.field("path", &self.path).field("offset", &self.offset).finish_non_exhaustive()
    }
}

fn check_magic(start: &[u8]) -> io::Result<()> {
    Err(invalid(match start {
        [] => "it is empty",
        _ if start.starts_with(&PCAPNG_MAGIC) => return Ok(()),
        [0xa1, 0xb2, ..] | [_, _, 0xb2, 0xa1, ..] => {
            "it is in the old pcap format, which has no room for settings; save it as pcapng"
        }
        [0x1f, 0x8b, ..] => "it is compressed; unpack it with gunzip",
        _ => "it is not a pcapng file",
    }))
}

fn not_serial() -> io::Error {
    invalid("it is a pcapng file, but not of a serial port: its link type is not RTAC_SERIAL (250)")
}

/// pcap-file's outer errors say little more than that something is invalid.
fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

fn invalid(reason: impl Into<String>) -> io::Error {
    Error::new(ErrorKind::InvalidData, reason).into()
}

fn failure(error: io::Error, path: Option<&Path>) -> io::Error {
    let error = Error::from_io(error).because(crate::Reason::Other).during("read the capture");
    match path {
        Some(path) => error.at(path).into(),
        None => error.into(),
    }
}
