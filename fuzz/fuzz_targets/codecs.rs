//! Frames do not depend on how input is split, memory is bounded, and what is encoded comes back,
//! even after the caller has cleared the buffer or taken bytes from its front. Packets are compared
//! with a plain search of the whole input.

#![no_main]

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use stopbit::codec::{BadFrame, CobsCodec, LineCodec, PacketCodec, PacketFormat, Scan, SlipCodec};
use tokio_util::codec::{Decoder, Encoder};

type Item = Result<Bytes, BadFrame>;

fn check<C>(mut codec: C, max: usize, piece: usize, data: &[u8], round_trip: bool)
where
    C: Decoder<Item = Item, Error = io::Error> + Encoder<Vec<u8>> + Clone,
{
    let fresh = codec.clone();
    let decode = |wire: &[u8], piece: usize| {
        let (mut codec, mut buf, mut items) = (fresh.clone(), BytesMut::new(), Vec::new());
        for bytes in wire.chunks(piece) {
            buf.extend_from_slice(bytes);
            items.extend(std::iter::from_fn(|| codec.decode(&mut buf).unwrap()));
            assert!(buf.len() <= 2 * max + 3);
        }
        items.extend(std::iter::from_fn(|| codec.decode_eof(&mut buf).unwrap()));
        assert!(items.iter().flatten().all(|frame| frame.len() <= max));
        items
    };
    assert_eq!(decode(data, piece), decode(data, usize::MAX));
    if !round_trip {
        return;
    }
    let mut wire = BytesMut::new();
    if codec.encode(data.to_vec(), &mut wire).is_ok() {
        assert_eq!(decode(&wire, piece), [Ok(Bytes::copy_from_slice(data))]);
    }

    // The first byte of each piece says what the caller does before it arrives.
    let mut buf = BytesMut::new();
    for bytes in data.chunks(piece) {
        match bytes[0] {
            0..32 => buf.clear(),
            taken @ 32..96 => buf.advance(buf.len().min(usize::from(taken - 31))),
            _ => {}
        }
        buf.extend_from_slice(bytes);
        while let Some(item) = codec.decode(&mut buf).unwrap() {
            assert!(item.unwrap_or_default().len() <= max);
        }
        assert!(buf.len() <= 2 * max + 3);
    }
    let frame = &data[..data.len().min(max).min(piece)];
    buf.clear();
    if codec.encode(frame.to_vec(), &mut buf).is_ok() {
        assert_eq!(codec.decode(&mut buf).unwrap(), Some(Ok(Bytes::copy_from_slice(frame))));
    }
}

/// Every byte is in a frame or counted as skipped, and the frames are those that a search finds
/// which starts again one byte after each failure.
fn check_packets(sync: &[u8], max: usize, piece: usize, data: &[u8]) {
    // A weak check, so that the fuzzer passes it often.
    let format = PacketFormat::new(sync, sync.len() + 2)
        .length_le(sync.len()..sync.len() + 1)
        .check(|frame| frame[frame.len() - 1] % 2 == 0);
    let codec = PacketCodec::new(|bytes| format.scan(bytes)).max_frame_size(max);
    check(codec.clone(), max, piece, data, false);

    let (mut codec, mut buf) = (codec, BytesMut::from(data));
    let mut frames = std::iter::from_fn(|| codec.decode_eof(&mut buf).unwrap()).flatten();
    let (mut rest, mut skipped) = (data, 0);
    while !rest.is_empty() {
        match format.scan(rest) {
            Scan::Frame(length) if length <= max => {
                assert_eq!(frames.next().unwrap(), rest[..length]);
                rest = &rest[length..];
            }
            _ => (rest, skipped) = (&rest[1..], skipped + 1),
        }
    }
    assert_eq!(frames.next(), None);
    assert_eq!(codec.skipped(), skipped);
}

libfuzzer_sys::fuzz_target!(|input: (u16, u8, [u8; 3], &[u8])| {
    let (max, piece, data) = (usize::from(input.0 % 600), usize::from(input.1) + 1, input.3);
    let terminator = &input.2[..piece % 4];
    let lines = LineCodec::new().terminator(terminator).max_frame_size(max);
    check(lines.clone().prompt(&input.2[1..]), max, piece, data, false);
    check(lines, max, piece, data, true);
    check(SlipCodec::new().max_frame_size(max), max, piece, data, true);
    check(CobsCodec::new().max_frame_size(max), max, piece, data, true);
    check_packets(terminator, max, piece, data);
});
