//! `PacketCodec` and `PacketFormat` as plain decoders.

use std::cell::Cell;

use bytes::BytesMut;
use fastrand::Rng;
use stopbit::codec::{BadFrame, PacketCodec, PacketFormat, Scan};
use tokio_util::codec::{Decoder, Encoder};

use crate::{FORMAT, Item, packet, packet_codec, sound};

/// Feeds `wire` in pieces, and returns the items and the most that was ever left in the buffer.
fn feed<F: FnMut(&[u8]) -> Scan>(
    codec: &mut PacketCodec<F>,
    wire: &[u8],
    piece: usize,
) -> (Vec<Item>, usize) {
    let (mut buf, mut items, mut held) = (BytesMut::new(), Vec::new(), 0);
    for bytes in wire.chunks(piece) {
        buf.extend_from_slice(bytes);
        items.extend(std::iter::from_fn(|| codec.decode(&mut buf).unwrap()));
        held = held.max(buf.len());
    }
    items.extend(std::iter::from_fn(|| codec.decode_eof(&mut buf).unwrap()));
    assert!(buf.is_empty());
    (items, held)
}

/// Bytes that are no frame, but mostly look like the start of one.
fn noise(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = packet(&crate::common::noise(rng.u64(..), rng.usize(..40)));
    let at = rng.usize(1..bytes.len());
    match rng.u8(..4) {
        0 => bytes[at] ^= 1 << rng.u8(..8),
        // Not only the last byte, which the next frame's first could stand in for.
        1 => bytes.truncate(at.min(bytes.len() - 4)),
        2 => bytes = vec![0xaa, 0x55, rng.u8(..2), rng.u8(..)],
        _ => rng.fill(&mut bytes),
    }
    bytes
}

#[test]
fn every_sound_frame_is_found_and_each_run_of_noise_is_reported_once() {
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let (mut wire, mut expected, mut skipped) = (Vec::new(), Vec::new(), 0);
        for _ in 0..rng.usize(..20) {
            if rng.bool() {
                let noise = noise(&mut rng);
                skipped += noise.len() as u64;
                wire.extend(noise);
                if expected.last() != Some(&None) {
                    expected.push(None);
                }
            } else {
                // A payload may hold a whole frame, which must not be taken for one.
                let payload = if rng.bool() { packet(b"inner") } else { noise(&mut rng) };
                wire.extend(packet(&payload));
                expected.push(sound(packet(&payload)).ok());
            }
        }
        let whole = feed(&mut packet_codec().max_frame_size(300), &wire, usize::MAX).0;
        assert_eq!(Vec::from_iter(whole.iter().cloned().map(Result::ok)), expected, "seed {seed}");
        for piece in [1, rng.usize(2..100)] {
            let mut codec = packet_codec().max_frame_size(300);
            let (items, held) = feed(&mut codec, &wire, piece);
            assert_eq!((&items, codec.skipped()), (&whole, skipped), "seed {seed}");
            assert!(held < 300);
        }
    }
}

#[test]
fn each_byte_of_noise_is_scanned_at_most_twice_however_it_arrives() {
    let wire = crate::common::noise(1, 20_000);
    for piece in [1, 4096, usize::MAX] {
        let calls = Cell::new(0);
        let mut codec = PacketCodec::new(|bytes| {
            calls.set(calls.get() + 1);
            FORMAT.scan(bytes)
        });
        assert_eq!(feed(&mut codec, &wire, piece).0, [Err(BadFrame::Noise)]);
        assert!(calls.get() <= 2 * wire.len());
    }
}

#[test]
fn a_header_that_claims_too_much_holds_nothing_up() {
    let mut codec = packet_codec().max_frame_size(100);
    let mut buf = BytesMut::from(&[&b"\xaa\x55\x00\x5d"[..], &packet(b"")].concat()[..]);
    assert_eq!(codec.decode(&mut buf).unwrap(), Some(Err(BadFrame::TooLong)));
    assert_eq!(codec.decode(&mut buf).unwrap(), Some(sound(packet(b""))));
    let longest = packet(&[0; 92]);
    assert_eq!(feed(&mut codec, &longest, 1).0, [sound(&longest)]);
}

#[test]
fn no_answer_of_the_function_makes_it_hang_panic_or_grow() {
    for (answer, items) in [
        (Scan::Frame(0), vec![Err(BadFrame::Noise)]),
        (Scan::Frame(usize::MAX), vec![Err(BadFrame::TooLong)]),
        (Scan::Frame(4), vec![sound("abcd"), sound("efgh"), Err(BadFrame::Truncated)]),
        (Scan::Needs(0), vec![Err(BadFrame::TooLong)]),
        (Scan::Incomplete, vec![Err(BadFrame::TooLong)]),
    ] {
        let scan = |bytes: &[u8]| {
            assert!((1..=4).contains(&bytes.len()));
            answer
        };
        let result = feed(&mut PacketCodec::new(scan).max_frame_size(4), b"abcdefghij", 1);
        assert!(result.0 == items && result.1 < 4, "{answer:?}: {result:?}");
    }
}

#[test]
fn a_format_reads_its_length_in_either_order_or_has_none() {
    let format = PacketFormat::new(b"S", 3);
    assert_eq!(format.scan(b"Sabc"), Scan::Frame(3));
    assert_eq!(format.scan(b"Tabc"), Scan::NoFrame);
    assert_eq!(format.clone().length_le(1..3).scan(b"S\x01"), Scan::Incomplete);
    assert_eq!(format.clone().length_le(1..3).scan(b"S\x01\x00ab"), Scan::Frame(4));
    assert_eq!(format.length_be(1..3).scan(b"S\x01\x00ab"), Scan::Needs(259));
    // This length counts the whole frame, which cannot be shorter than its header.
    assert_eq!(PacketFormat::new(b"S", 0).length_le(1..2).scan(b"S\x01"), Scan::NoFrame);
}

#[test]
fn frames_are_sent_as_they_are() {
    let mut buf = BytesMut::new();
    packet_codec().encode(b"a request", &mut buf).unwrap();
    assert_eq!(buf, "a request");
}
