//! The events in a marked stream do not depend on how it is read.

#![no_main]

#[path = "../../src/backend/unix/marks.rs"]
mod marks;

use marks::{Decoded, MarkDecoder};
use stopbit::Event;

fn decode(wire: &[u8], read_size: usize) -> Vec<Result<u8, Event>> {
    let (mut decoder, mut seen) = (MarkDecoder::default(), Vec::new());
    for bytes in wire.chunks(read_size) {
        decoder.decode(bytes, |piece| match piece {
            Decoded::Bytes(bytes) => seen.extend(bytes.iter().copied().map(Ok)),
            Decoded::Event(event) => seen.push(Err(event)),
        });
    }
    seen
}

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (read_size, wire) = (usize::from(input.0) + 1, input.1);
    assert_eq!(decode(wire, read_size), decode(wire, usize::MAX));
    // Data comes back unchanged once each FF in it has been doubled, as the kernel does.
    let doubled = wire.iter().flat_map(|&byte| vec![byte; 1 + usize::from(byte == 0xff)]);
    let decoded = decode(&Vec::from_iter(doubled), read_size);
    assert!(decoded.into_iter().eq(wire.iter().copied().map(Ok)));
});
