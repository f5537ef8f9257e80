//! `Frames` on a simulated cable, with bytes sent at the wrong parity.

use bytes::BytesMut;
use fastrand::Rng;
use futures_util::StreamExt;
use stopbit::codec::*;
use stopbit::sim::Cable;
use stopbit::{SerialPort, When};
use tokio_util::codec::Encoder;

use crate::common::*;
use crate::{Item, packet, packet_codec, sound};

const DAMAGED: Item = Err(BadFrame::Damaged);

/// Returns the items for `wire`, when the bytes at the positions `damaged` have a parity error.
async fn receive(codec: impl Framing, wire: &[u8], damaged: &[usize]) -> Vec<Item> {
    let cable = Cable::new();
    let mut options = SerialPort::builder();
    options.settings("9600 8E1 errors=report breaks=report".parse().unwrap()).eof_on_hang_up(true);
    let port = options.open(cable.a().path()).await.unwrap();
    let device = options.open(cable.b().path()).await.unwrap();
    let send = async {
        let mut settings = device.settings().unwrap();
        let mut start = 0;
        for &at in damaged {
            for (parity, bytes) in
                [(stopbit::Parity::Odd, start..at), (stopbit::Parity::Even, at..at + 1)]
            {
                device.write_all(&wire[bytes]).await.unwrap();
                settings.parity = parity;
                device.configure(&settings, When::Drained).await.unwrap();
            }
            start = at + 1;
        }
        device.write_all(&wire[start..]).await.unwrap();
        device.drain().await.unwrap();
        cable.a().unplug();
    };
    tokio::join!(soon(Frames::new(port, codec).map(Result::unwrap).collect()), send).0
}

/// Like `receive`, where each `#` in `text` is damaged.
async fn receive_text(codec: impl Framing, text: &[u8]) -> Vec<Item> {
    receive(codec, text, &Vec::from_iter((0..text.len()).filter(|&at| text[at] == b'#'))).await
}

/// Damages random bytes inside frames, but not the `margin` at either end that separates them.
async fn check<C>(codec: C, frame: fn(&[u8]) -> Vec<u8>, margin: [usize; 2])
where
    C: Framing + Encoder<Vec<u8>, Error = std::io::Error> + Clone,
{
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let (mut wire, mut damaged, mut expected) = (BytesMut::new(), Vec::new(), Vec::new());
        for _ in 0..8 {
            let payload = Vec::from_iter((0..rng.usize(1..9)).map(|_| rng.alphanumeric() as u8));
            let start = wire.len();
            codec.clone().encode(frame(&payload), &mut wire).unwrap();
            // Nothing separates two damaged packets, so they would be one bad frame.
            let can_be_hit = margin[1] > 0 || expected.last() != Some(&DAMAGED);
            let inside = start + margin[0]..wire.len() - margin[1];
            let hits = Vec::from_iter(inside.filter(|_| can_be_hit && rng.u8(..8) == 0));
            expected.push(if hits.is_empty() { sound(frame(&payload)) } else { DAMAGED });
            damaged.extend(hits);
        }
        assert_eq!(receive(codec.clone(), &wire, &damaged).await, expected, "seed {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_damaged_frame_is_one_bad_item_in_its_place_with_every_codec() {
    check(LineCodec::new(), <[u8]>::to_vec, [0, 2]).await;
    check(LineCodec::new().terminator("\0\x01"), <[u8]>::to_vec, [0, 2]).await;
    check(SlipCodec::new(), <[u8]>::to_vec, [1, 1]).await;
    check(CobsCodec::new(), <[u8]>::to_vec, [0, 1]).await;
    check(packet_codec(), packet, [0, 0]).await;
}

#[tokio::test(start_paused = true)]
async fn the_bytes_around_a_damaged_one_are_never_joined() {
    let items = receive_text(LineCodec::new(), b"T=1#5\r\nT=126\r#\nlast#").await;
    assert_eq!(items, [DAMAGED, sound("T=126"), DAMAGED, DAMAGED]);
    let items = receive_text(LineCodec::new().terminator("<>"), b"a<#>b<>c<>d#<").await;
    assert_eq!(items, [DAMAGED, sound("c"), DAMAGED]);
    let items = receive_text(IdleGap::new(ms(50)), b"ab#c#d").await;
    assert_eq!(items, [DAMAGED]);
}

#[tokio::test(start_paused = true)]
async fn damage_between_frames_or_in_a_skipped_one_spares_the_next() {
    let items = receive_text(SlipCodec::new(), b"\xc0a\xc0#\xc0b\xc0").await;
    assert_eq!(items, [sound("a"), DAMAGED, sound("b")]);
    let items = receive_text(LineCodec::new().max_frame_size(3), b"abcdef#g\nok\n").await;
    assert_eq!(items, [Err(BadFrame::TooLong), sound("ok")]);
    // A false header is still waiting for its payload when the damage comes.
    let wire = [b"\xaa\x55\x01\x00", &packet(b"a")[..], b"?", &packet(b"b")].concat();
    let items = receive(packet_codec(), &wire, &[13]).await;
    assert_eq!(items, [DAMAGED, sound(packet(b"a")), DAMAGED, sound(packet(b"b"))]);
}

#[tokio::test(start_paused = true)]
async fn frames_with_no_check_stay_aligned() {
    let items = receive_text(PacketCodec::new(|_| Scan::Frame(3)), b"abcd#f#hijkl").await;
    assert_eq!(items, [sound("abc"), DAMAGED, DAMAGED, sound("jkl")]);
}
