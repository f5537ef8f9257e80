//! The events in a marked stream do not depend on how it is read.

#![no_main]

#[path = "../../src/backend/unix/marks.rs"]
mod marks;

use marks::MarkDecoder;
use stopbit::Event;

fn decode(wire: &[u8], marked: bool, piece: usize, room: usize) -> Vec<Result<u8, Event>> {
    let (mut decoder, mut seen, mut buf) = (MarkDecoder::default(), Vec::new(), vec![0; room]);
    for bytes in wire.chunks(piece) {
        decoder.push(bytes, marked);
        while let Some(event) = decoder.next(&mut &mut buf[..]) {
            match event {
                Event::Data(count) => seen.extend(buf[..count].iter().copied().map(Ok)),
                other => seen.push(Err(other)),
            }
        }
        assert!(decoder.len() <= 2 && !decoder.has_event());
    }
    seen
}

libfuzzer_sys::fuzz_target!(|input: (u8, u8, &[u8])| {
    let (piece, room, wire) = (usize::from(input.0) + 1, usize::from(input.1) + 1, input.2);
    assert_eq!(decode(wire, true, piece, room), decode(wire, true, usize::MAX, 8192));
    assert!(decode(wire, false, piece, room).into_iter().eq(wire.iter().copied().map(Ok)));
});
