//! No file makes the reader, the table or a script panic, or gets a control character printed.

#![no_main]

use stopbit::capture::{Reader, Table};
use stopbit::sim::Script;

/// A section header and an interface. The input follows it, so that most runs reach the packets.
const FILE_HEADER: &[u8] = include_bytes!("../../tests/capture/format_1.pcapng").split_at(60).0;

/// Wraps a packet's time, data and comment in a sound block, which a fuzzer would seldom find.
fn packet(time: &[u8; 8], data: &[u8], comment: &[u8]) -> Vec<u8> {
    let padded = |bytes: &[u8]| [bytes, &[0; 3][..bytes.len().wrapping_neg() % 4]].concat();
    let (comment, data_length) =
        ([b"stopbit: ", comment].concat(), (data.len() as u32).to_le_bytes());
    let option = [[1, 0], (comment.len() as u16).to_le_bytes()].concat();
    let body =
        [&[0; 4], &time[..], &data_length, &data_length, &padded(data), &option, &padded(&comment)]
            .concat();
    let length = (body.len() as u32 + 12).to_le_bytes();
    [&[6, 0, 0, 0], &length, &body[..], &length].concat()
}

fn read(file: &[u8]) {
    let records = Vec::from_iter(Reader::new(file).into_iter().flatten().flatten());
    let mut table = Table::new();
    for record in &records {
        let rows = table.rows(record).to_string();
        assert!(rows.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')), "{rows:?}");
    }
    let _ = Script::from_records(records);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    read(input);
    read(&[FILE_HEADER, input].concat());
    let packets = input.split(|&byte| byte == 0xff).filter_map(|piece| {
        let (time, rest) = piece.split_first_chunk()?;
        let (data, comment) = rest.split_at_checked(16)?;
        Some(packet(time, data, comment))
    });
    read(&[FILE_HEADER.to_vec()].into_iter().chain(packets).collect::<Vec<_>>().concat());
});
