//! The codecs, against simple models and against another COBS implementation.

use std::time::{Duration, Instant};

use bytes::{Buf, Bytes, BytesMut};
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

/// `codec` has a maximum of 300 bytes.
fn check_splits(codec: &impl Codec) {
    let mut rng = fastrand::Rng::with_seed(6);
    for _ in 0..400 {
        let wire = tricky(&mut rng, 1500);
        let whole = feed(codec, &wire, || usize::MAX).0;
        let most = rng.usize(1..40);
        let (split, held) = feed(codec, &wire, || rng.usize(1..=most));
        assert_eq!(split, whole, "splitting changes nothing");
        assert!(held <= 600, "{held} bytes were held");
        assert!(whole.iter().flatten().all(|frame| frame.len() <= 300));
    }
}

/// `codec` has a maximum of 300 bytes, and `end` ends a frame whatever came before.
fn check_properties(codec: &impl Codec, end: &[u8]) {
    check_splits(codec);
    let mut rng = fastrand::Rng::with_seed(6);
    for _ in 0..400 {
        let (mut wire, most) = (tricky(&mut rng, 1500), rng.usize(1..40));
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
    let prompts = LineCodec::new().max_frame_size(300).prompt(">\x01").prompt(">\x01\x02");
    check_splits(&prompts.prompt(b"\xff"));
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

fn push(codec: &mut impl Codec, buf: &mut BytesMut, bytes: &[u8]) -> Vec<Item> {
    buf.extend_from_slice(bytes);
    std::iter::from_fn(|| codec.decode(buf).unwrap()).collect()
}

/// Feeds `stale`, clears the buffer, and returns what `fresh` then gives at once.
fn after_clearing(mut codec: impl Codec, stale: &[u8], fresh: &[u8]) -> Vec<Item> {
    let mut buf = BytesMut::with_capacity(8192);
    push(&mut codec, &mut buf, stale);
    buf.clear();
    push(&mut codec, &mut buf, fresh)
}

#[test]
fn clearing_the_buffer_forgets_stale_input() {
    assert_eq!(after_clearing(CobsCodec::new(), b"\x09ab", b"\x02a\0"), [frame(b"a")]);
    assert_eq!(after_clearing(SlipCodec::new(), b"junk", b"a\xc0bcd"), [frame(b"a")]);
    let lines = LineCodec::new;
    assert_eq!(after_clearing(lines(), b"junk", b"OK\r\n"), [frame(b"OK")]);
    assert_eq!(after_clearing(lines(), b"junk", b"OK\r\n42\r\n"), [frame(b"OK"), frame(b"42")]);
    assert_eq!(after_clearing(lines().prompt("$ "), b"junk", b"$ "), [frame(b"$ ")]);

    let long = [b'a'; 1000];
    assert_eq!(after_clearing(lines(), &long, &[b"OK\n", &long[..]].concat()), [frame(b"OK")]);
    let two = [&long[..500], b"\n", &long, b"\n"].concat();
    assert_eq!(after_clearing(lines(), &long, &two), [frame(&long[..500]), frame(&long)]);
    let [stale, fresh] = [b">a", b">>"].map(|end| [&long[..], end].concat());
    assert_eq!(after_clearing(lines().terminator(">>"), &stale, &fresh), [frame(&long)]);
}

#[test]
fn clearing_the_buffer_ends_the_skipping_of_a_long_frame() {
    let lines = || LineCodec::new().max_frame_size(4);
    assert_eq!(after_clearing(lines(), &[b'a'; 20], b"aaaa\n"), [frame(b"aaaa")]);
    assert_eq!(after_clearing(lines(), &[b'a'; 20], b"bbbbbb\n"), [Err(BadFrame::TooLong)]);
    assert_eq!(after_clearing(lines().prompt("> "), &[b'a'; 20], b"> "), [frame(b"> ")]);
    let cobs = CobsCodec::new().max_frame_size(4);
    assert_eq!(after_clearing(cobs, &[1; 20], &[1, 1, 1, 1, 1, 0]), [frame(&[0; 4])]);
    let slip = SlipCodec::new().max_frame_size(4);
    assert_eq!(after_clearing(slip, &[b'a'; 20], b"aaaa\xc0"), [frame(b"aaaa")]);
}

#[test]
fn a_block_can_be_taken_from_behind_a_line() {
    let (mut codec, mut buf) = (LineCodec::new(), BytesMut::from("DATA 2\r\n\n\r\nOK\r\n"));
    assert_eq!(codec.decode(&mut buf).unwrap(), Some(frame(b"DATA 2")));
    assert_eq!(buf.split_to(2), "\n\r");
    assert_eq!(push(&mut codec, &mut buf, b""), [frame(b""), frame(b"OK")]);
}

#[test]
fn after_an_edit_a_codec_gives_what_a_new_one_would() {
    fn check(new: impl Codec) {
        let mut rng = fastrand::Rng::with_seed(8);
        let sound = |items: Vec<Item>| Vec::from_iter(items.into_iter().flatten());
        let (mut codec, mut buf) = (new.clone(), BytesMut::new());
        for _ in 0..3000 {
            // It does not end in CR, which an LF would complete whatever the caller did between.
            push(&mut codec, &mut buf, &[tricky(&mut rng, 900), vec![b'a']].concat());
            let taken = if rng.bool() { buf.len() } else { rng.usize(..=buf.len()) };
            match rng.u8(..3) {
                0 => buf.clear(),
                1 => buf.advance(taken),
                _ => drop(buf.split_to(taken)),
            }
            let mut wire = encode(&new, &tricky(&mut rng, 700)).unwrap_or_default();
            wire.extend(std::iter::repeat_with(|| rng.u8(b'b'..=b'z')).take(wire.len() % 500));
            let expected = push(&mut new.clone(), &mut buf.clone(), &wire);
            assert_eq!(sound(push(&mut codec, &mut buf, &wire)), sound(expected));
        }
    }
    for max in [5, 600] {
        check(LineCodec::new().max_frame_size(max));
        check(LineCodec::new().max_frame_size(max).terminator(">>"));
        check(SlipCodec::new().max_frame_size(max));
        check(CobsCodec::new().max_frame_size(max));
    }
}

/// Searching the whole buffer on each call would read a million megabytes.
#[test]
fn time_stays_linear_while_bytes_are_taken_or_skipped() {
    const HELD: usize = 20_000_000;
    for (max, taken) in [(usize::MAX, 0), (usize::MAX, 1), (HELD - 1, 0)] {
        let (mut codec, mut buf) = (LineCodec::new().max_frame_size(max), BytesMut::new());
        push(&mut codec, &mut buf, &vec![b'a'; HELD]);
        let deadline = Instant::now() + Duration::from_secs(60);
        for letter in (b'a'..=b'z').cycle().take(50_000) {
            buf.advance(taken);
            assert_eq!(push(&mut codec, &mut buf, &[letter]), []);
            assert!(Instant::now() < deadline);
        }
    }
}

#[test]
fn a_prompt_is_a_frame_at_the_start_of_a_line_only() {
    let codec = LineCodec::new().prompt("> ").prompt("\r\n$ ").prompt("").prompt("> >");
    assert_eq!(push(&mut codec.clone(), &mut BytesMut::new(), b"> "), [frame(b"> ")]);
    let frames = [&b"a> b"[..], b"> ", b"> ", b"", b">x", b"$ ", b"ls"].map(frame);
    assert_eq!(decode(&codec, b"a> b\r\n> > \r\n>x\n$ ls\n"), frames);
    assert_eq!(encode(&codec, b"> quoted").unwrap(), b"> quoted\r\n");
    for ending in ["\n", ""] {
        assert_eq!(
            decode(&codec.clone().terminator(ending), b"> a\n"),
            [frame(b"> "), frame(b"a")]
        );
    }
    let short = LineCodec::new().prompt(">").max_frame_size(2);
    assert_eq!(decode(&short, b"a>>>>>>\n>"), [Err(BadFrame::TooLong), frame(b">")]);
}
