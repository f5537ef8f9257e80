//! The codecs: speed beside tokio-util's, and whether time is linear.

use std::hint::black_box;
use std::time::Instant;

use bytes::BytesMut;
use stopbit::codec::{CobsCodec, LineCodec, PacketCodec, PacketFormat, SlipCodec};
use tokio_util::codec::{Decoder, Encoder, LinesCodec};

use crate::report::compare;

/// Nanoseconds a byte to decode `wire`, when it arrives in pieces of `piece` bytes.
fn decode(mut codec: impl Decoder, wire: &[u8], piece: usize) -> [f64; 1] {
    let (mut buf, started) = (BytesMut::with_capacity(8192), Instant::now());
    let mut frames = 0;
    for bytes in wire.chunks(piece) {
        buf.extend_from_slice(bytes);
        while let Ok(Some(frame)) = codec.decode(&mut buf) {
            black_box(frame);
            frames += 1;
        }
    }
    assert!(frames > 0 && buf.len() < 2);
    [started.elapsed().as_secs_f64() * 1e9 / wire.len() as f64]
}

fn linearity<C>(name: &str, codec: C, filler: &[u8])
where
    C: Decoder + Encoder<Vec<u8>, Error = std::io::Error> + Clone,
{
    let wires = [60_000, 6000].map(|length| {
        let mut wire = BytesMut::new();
        codec.clone().encode(filler.repeat(length / filler.len()), &mut wire).unwrap();
        wire
    });
    let title = format!("{name}, one frame arriving a byte at a time, ns a byte");
    compare([&title], 50, &["60000 bytes", "6000 bytes"], |size| {
        decode(codec.clone(), &wires[size], 1)
    });
}

/// Noise ten times as long before some sound packets: random bytes, and nothing but false headers.
pub fn packets_in_noise() {
    const FORMAT: PacketFormat = PacketFormat::new(b"\xb5\x62", 5)
        .length_le(2..4)
        .check(|frame| frame.iter().fold(0, |sum, byte| sum ^ byte) == 0);
    let packet = b"\xb5\x62\x00\x00\xd7".repeat(100);
    let random = crate::common::noise(1, 100_000);
    let headers = b"\xb5\x62\x40\x00\x01".repeat(20_000);
    for (name, noise) in [("random bytes", random), ("false headers", headers)] {
        let wires = [100_000, 10_000].map(|length| [&noise[..length], &packet].concat());
        for piece in [1, usize::MAX] {
            let arrival = if piece == 1 { "a byte at a time" } else { "all at once" };
            let title = format!("PacketCodec, {name} arriving {arrival}, ns a byte");
            compare([&title], 20, &["100000 bytes", "10000 bytes"], |size| {
                let codec = PacketCodec::new(|bytes| FORMAT.scan(bytes)).max_frame_size(256);
                // The short one is repeated, so that both are as likely to be preempted.
                let runs = [1, 10][size];
                let times = (0..runs).map(|_| decode(codec.clone(), &wires[size], piece)[0]);
                [times.sum::<f64>() / f64::from(runs)]
            });
        }
    }
}

pub fn run() {
    for length in [8, 70] {
        let wire = ("x".repeat(length) + "\r\n").repeat(20_000);
        let title = format!("Lines of {length} bytes in 4096-byte reads, ns a byte");
        compare([&title], 50, &["LineCodec", "tokio-util LinesCodec"], |entrant| match entrant {
            0 => decode(LineCodec::new(), wire.as_bytes(), 4096),
            _ => decode(LinesCodec::new(), wire.as_bytes(), 4096),
        });
    }
    linearity("LineCodec", LineCodec::new(), b"text");
    linearity("SlipCodec", SlipCodec::new(), b"ab\xc0\xdb");
    linearity("CobsCodec", CobsCodec::new(), b"abc\0");
}
