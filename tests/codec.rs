//! The codecs, against simple models and against another COBS implementation.

use bytes::{Bytes, BytesMut};
use stopbit::codec::{BadFrame, CobsCodec, LineCodec, SlipCodec};
use tokio_util::codec::{Decoder, Encoder};

type Item = Result<Bytes, BadFrame>;

trait Codec:
    Decoder<Item = Item, Error = std::io::Error> + Encoder<Vec<u8>, Error = std::io::Error> + Clone
{
}
impl Codec for LineCodec {}
impl Codec for SlipCodec {}
impl Codec for CobsCodec {}

/// Feeds `wire` in pieces, and returns the items and the most that was ever left buffered.
fn feed(
    codec: &impl Codec,
    mut wire: &[u8],
    mut piece: impl FnMut() -> usize,
) -> (Vec<Item>, usize) {
    let (mut codec, mut buf, mut items, mut held) = (codec.clone(), BytesMut::new(), Vec::new(), 0);
    while !wire.is_empty() {
        let (now, later) = wire.split_at(piece().min(wire.len()));
        buf.extend_from_slice(now);
        items.extend(std::iter::from_fn(|| codec.decode(&mut buf).unwrap()));
        (wire, held) = (later, held.max(buf.len()));
    }
    items.extend(std::iter::from_fn(|| codec.decode_eof(&mut buf).unwrap()));
    (items, held)
}

fn decode(codec: &impl Codec, wire: &[u8]) -> Vec<Item> {
    feed(codec, wire, || 1).0
}

fn encode(codec: &impl Codec, frame: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut buf = BytesMut::new();
    let result = codec.clone().encode(frame.to_vec(), &mut buf);
    assert!(result.is_ok() || buf.is_empty(), "a refused frame leaves nothing behind");
    result.map(|()| buf.into())
}

fn frame(bytes: &[u8]) -> Item {
    Ok(Bytes::copy_from_slice(bytes))
}

/// Bytes in which every codec's special values are common.
fn tricky(rng: &mut fastrand::Rng, most: usize) -> Vec<u8> {
    let rarity = rng.choice([2, 10, 1000]).unwrap();
    let length = rng.usize(..=most);
    let byte = |_| match rng.u32(..rarity) {
        0 => rng.choice(*b"\0\x01\x02\r\n>\xc0\xdb\xdc\xdd\xff").unwrap(),
        _ => b'a',
    };
    (0..length).map(byte).collect()
}

/// `codec` has a maximum of 300 bytes, and `end` ends a frame whatever came before.
fn check_properties(codec: &impl Codec, end: &[u8]) {
    let mut rng = fastrand::Rng::with_seed(6);
    for _ in 0..400 {
        let mut wire = tricky(&mut rng, 1500);
        let whole = feed(codec, &wire, || usize::MAX).0;
        let most = rng.usize(1..40);
        let (split, held) = feed(codec, &wire, || rng.usize(1..=most));
        assert_eq!(split, whole, "splitting changes nothing");
        assert!(held <= 600, "{held} bytes were held");
        assert!(whole.iter().flatten().all(|frame| frame.len() <= 300));

        wire.extend_from_slice(end);
        let mut sent = Vec::new();
        for payload in (0..5).map(|_| tricky(&mut rng, 320)) {
            if let Ok(bytes) = encode(codec, &payload) {
                wire.extend(bytes);
                sent.push(frame(&payload));
            }
        }
        assert!(
            feed(codec, &wire, || rng.usize(1..=most)).0.ends_with(&sent),
            "frames after noise survive"
        );
    }
}

#[test]
fn every_codec_survives_splits_and_noise() {
    check_properties(&LineCodec::new().max_frame_size(300), b"\n");
    check_properties(&LineCodec::new().max_frame_size(300).terminator(b"\0"), b"\0");
    check_properties(&LineCodec::new().max_frame_size(300).terminator(">>"), b"a>>");
    check_properties(&SlipCodec::new().max_frame_size(300), b"");
    check_properties(&CobsCodec::new().max_frame_size(300), b"\0");
}

#[test]
fn a_line_ends_at_once_and_cr_lf_is_one_ending() {
    assert_eq!(LineCodec::new().decode(&mut "a\r".into()).unwrap(), Some(frame(b"a")));
    let lines = [&b"a"[..], b"b", b"\xff", b"", b"", b"last"].map(frame);
    assert_eq!(decode(&LineCodec::new(), b"a\r\nb\n\xff\r\r\n\nlast"), lines);
    assert_eq!(decode(&LineCodec::new().terminator("\r\n"), b"a\nb\r\r\n"), [frame(b"a\nb\r")]);
}

#[test]
fn lines_are_sent_with_their_terminator_and_never_as_two() {
    assert_eq!(encode(&LineCodec::new(), b"AT").unwrap(), b"AT\r\n");
    assert_eq!(encode(&LineCodec::new().send_terminator("\r"), b"AT").unwrap(), b"AT\r");
    assert!(encode(&LineCodec::new(), b"AT\rATH").is_err());
    assert!(encode(&LineCodec::new().terminator(">>"), b"a>").is_err());
}

#[test]
fn the_default_maximum_is_64_kib_and_an_excess_is_one_item() {
    fn check(codec: impl Codec, end: &[u8]) {
        let largest = vec![b'a'; 65_536];
        assert!(encode(&codec, &[b'a'; 65_537]).is_err());
        let wire = [&[b'a'; 300_000], end, &encode(&codec, &largest).unwrap()].concat();
        assert!(decode(&codec, &wire) == [Err(BadFrame::TooLong), frame(&largest)]);
    }
    check(LineCodec::new(), b"\r\n");
    check(SlipCodec::new(), b"");
    check(CobsCodec::new(), b"\0");
}

#[test]
fn slip_is_that_of_rfc_1055() {
    let codec = SlipCodec::new();
    assert_eq!(encode(&codec, b"a\xc0\xdb\xdc").unwrap(), b"\xc0a\xdb\xdc\xdb\xdd\xdc\xc0");
    assert!(encode(&codec, b"").is_err());
    let items =
        [Err(BadFrame::Corrupt), Err(BadFrame::Corrupt), frame(b"b"), Err(BadFrame::Truncated)];
    assert_eq!(decode(&codec, b"\xdba\xc0\xdb\xc0\xc0\xc0b\xc0c"), items);
}

#[test]
fn cobs_agrees_with_another_implementation() {
    let (codec, mut rng) = (CobsCodec::new(), fastrand::Rng::with_seed(7));
    let edges =
        [253, 254, 255, 508].into_iter().flat_map(|n| [vec![1; n], [vec![1; n], vec![0]].concat()]);
    for payload in
        edges.chain((0..500).map(|_| tricky(&mut rng, 800))).filter(|payload| !payload.is_empty())
    {
        assert_eq!(cobs::decode_vec(&encode(&codec, &payload).unwrap()).unwrap(), payload);
        assert_eq!(
            decode(&codec, &[cobs::encode_vec(&payload), vec![0]].concat()),
            [frame(&payload)]
        );
    }
    assert_eq!(encode(&codec, b"").unwrap(), [1, 0]);
    assert_eq!(decode(&codec, b"\x05ab\0\0\x01\0"), [Err(BadFrame::Corrupt), frame(b"")]);
}
