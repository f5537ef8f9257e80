//! Captures: what they hold, the files that they are kept in, and their replay.

#[path = "../common/mod.rs"]
mod common;

#[cfg(target_os = "linux")]
mod disk;
mod files;
mod packets;
mod reading;
mod records;
mod replay;
mod trace;
#[cfg(target_os = "linux")]
mod u_boot;
mod wireshark;

use std::path::{Path, PathBuf};

use stopbit::SerialPort;
use stopbit::capture::{Kind, Reader, Record, Table};
use stopbit::sim::{Cable, End};
use tempfile::TempDir;

/// What the first release with captures wrote for `records::everything`. It never changes.
const SAMPLE: &[u8] = include_bytes!("format_1.pcapng");

async fn open(end: &End, settings: &str) -> SerialPort {
    SerialPort::builder().settings(settings.parse().unwrap()).open(end.path()).await.unwrap()
}

/// A cable, the program's port on `a`, and the device's on `b`.
async fn pair(settings: &str) -> (Cable, SerialPort, SerialPort) {
    let cable = Cable::new();
    let (port, device) = (open(cable.a(), settings).await, open(cable.b(), settings).await);
    (cable, port, device)
}

/// A new folder, and a path in it.
fn scratch() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bus.pcapng");
    (folder, path)
}

fn records_in(path: &Path) -> Vec<Record> {
    Reader::open(path).unwrap().map(Result::unwrap).collect()
}

fn kinds_in(path: &Path) -> Vec<Kind> {
    records_in(path).into_iter().map(|record| record.kind).collect()
}

/// All the bytes that were written.
fn sent(kinds: &[Kind]) -> Vec<u8> {
    let data = kinds.iter().map(|kind| if let Kind::Sent(bytes) = kind { &bytes[..] } else { &[] });
    data.flatten().copied().collect()
}

fn table(records: &[Record]) -> String {
    let mut table = Table::new();
    records.iter().map(|record| table.rows(record).to_string()).collect()
}
