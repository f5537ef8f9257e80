//! `PacketCodec`, and `Frames` with every codec.

#[path = "../common/mod.rs"]
mod common;

mod damage;
mod endings;
mod packets;

use bytes::Bytes;
use stopbit::codec::{BadFrame, PacketCodec, PacketFormat};

type Item = Result<Bytes, BadFrame>;

const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);

/// Two sync bytes, the payload's length in two bytes, the payload, and a CRC of all those.
const FORMAT: PacketFormat = PacketFormat::new(b"\xaa\x55", 8).length_be(2..4).check(|frame| {
    let (covered, crc) = frame.split_at(frame.len() - 4);
    CRC.checksum(covered).to_le_bytes() == crc
});

fn packet(payload: &[u8]) -> Vec<u8> {
    let mut frame = [b"\xaa\x55", &(payload.len() as u16).to_be_bytes()[..], payload].concat();
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

fn packet_codec() -> PacketCodec {
    PacketCodec::new(|bytes| FORMAT.scan(bytes))
}

fn sound(bytes: impl AsRef<[u8]>) -> Item {
    Ok(Bytes::copy_from_slice(bytes.as_ref()))
}
