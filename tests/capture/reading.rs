//! Files that are cut short, damaged or of another kind.

use std::io::{self, ErrorKind, Read};
use std::time::SystemTime;

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;

use crate::common::*;
use crate::*;

fn read(file: impl Read) -> io::Result<(Vec<Record>, bool)> {
    let mut reader = Reader::new(file)?;
    Ok((reader.by_ref().collect::<io::Result<_>>()?, reader.is_cut_short()))
}

/// Where each of the sample's blocks ends. Its section header gives the byte order.
fn block_ends() -> Vec<usize> {
    let number = if SAMPLE[8] == 0x4d { u32::from_le_bytes } else { u32::from_be_bytes };
    let next = |&at: &usize| Some(at + number(*SAMPLE.get(at + 4..)?.first_chunk()?) as usize);
    std::iter::successors(Some(0), next).skip(1).collect()
}

#[track_caller]
fn refused(file: impl Read, words: &str) {
    let error = fails(read(file), ErrorKind::InvalidData).to_string();
    assert!(error.contains(words), "{error}");
}

#[test]
fn a_file_that_is_cut_anywhere_gives_what_is_whole() {
    let ((all, _), ends) = (read(SAMPLE).unwrap(), block_ends());
    for length in (4..SAMPLE.len()).step_by(3) {
        let (records, cut_short) = read(&SAMPLE[..length]).unwrap();
        let packets = ends.iter().skip(2).filter(|&&end| end <= length).count();
        assert!(all.starts_with(&records) && records.len() >= packets, "at {length}");
        assert_eq!(cut_short, !ends.contains(&length), "at {length}");
    }
    assert_eq!(read(SAMPLE.chain(&[0; 100_000][..])).unwrap(), (all, true));
}

#[test]
fn a_file_of_another_kind_is_refused_without_reading_it_all() {
    refused(io::empty(), "it is empty");
    refused(io::repeat(b'x'), "not a pcapng file");
    refused(io::repeat(0), "not a pcapng file");
    refused(&b"\n\r\r\nsome text that starts oddly"[..], "damaged at byte 0");
    refused([0xd4, 0xc3, 0xb2, 0xa1].chain(io::repeat(0)), "save it as pcapng");
    refused([0x1f, 0x8b, 8, 0].chain(io::repeat(0)), "gunzip");

    let mut ethernet = PcapNgWriter::new(Vec::new()).unwrap();
    ethernet.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0)).unwrap();
    refused(&ethernet.get_ref()[..], "not of a serial port");
    ethernet.write_pcapng_block(EnhancedPacketBlock::default()).unwrap();
    refused(ethernet.get_ref().chain(io::repeat(1)), "not of a serial port");

    let error = fails(Reader::open("no-such.pcapng"), ErrorKind::NotFound);
    assert!(error.to_string().starts_with("no-such.pcapng: cannot read the capture"), "{error}");
}

#[test]
fn absurd_lengths_are_refused_without_reading_that_much() {
    let ends = block_ends();
    for start in [0, ends[0], ends[1], ends[5]] {
        let mut file = SAMPLE[..start + 12].to_vec();
        file[start + 4..start + 8].fill(0x7c);
        refused(file.chain(io::repeat(1)), &format!("damaged at byte {start}: a block claims"));
    }
    let interfaces = SAMPLE[ends[0]..ends[1]].repeat(40_000);
    refused(SAMPLE.chain(&interfaces[..]), "too many interfaces");
    refused(SAMPLE.chain(&[0; 64][..]).chain(SAMPLE), "zeros in place of a block");
}

#[test]
fn no_damage_makes_it_panic_or_print_a_control_character() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..600 {
        let mut file = SAMPLE.to_vec();
        (0..rng.usize(1..6)).for_each(|_| file[rng.usize(..SAMPLE.len())] = rng.u8(..));
        let records = Vec::from_iter(Reader::new(&file[..]).into_iter().flatten().flatten());
        assert!(table(&records).bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')));
    }
}

#[test]
fn neither_data_nor_a_path_can_act_on_a_terminal() {
    let every_byte = Vec::from_iter((0..=255).flat_map(|byte| [b'a', byte]));
    let kinds = [Kind::Received(every_byte.into()), Kind::Port("\x1b[2J\u{9b}\u{202e}\n".into())];
    let text = table(&kinds.map(|kind| Record::new(SystemTime::UNIX_EPOCH, kind)));
    assert!(text.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')), "{text:?}");
    assert_eq!(text.lines().count(), 512 / 16 + 1);
    assert!(text.contains(r"a\x1b"), "{text}");
}
