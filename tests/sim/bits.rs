//! What the receiver makes of the sender's bits. The expected values follow from the waveform.

use std::io::ErrorKind;

use stopbit::{Event, When};

use crate::common::*;
use crate::*;

const REPORT: &str = "errors=report breaks=report";

#[tokio::test(start_paused = true)]
async fn a_wrong_speed_or_framing_gives_what_a_uart_would() {
    use Event::{Break, Damaged};
    let cases: [(_, _, &[u8], &[_]); 9] = [
        ("9600", "19200", &[0xff], &[Ok(0xfe)]),
        // Low for 18 of the receiver's bits.
        ("9600", "19200", &[0x00], &[Err(Break)]),
        // Low for four and a half bits, and a sample on an edge gets the new level.
        ("19200", "9600", &[0x00], &[Ok(0xf8)]),
        // A start bit that is over before its middle is a glitch.
        ("38400", "9600", &[0xff], &[]),
        ("9600 7N2", "9600 7N2", &[0xc1], &[Ok(0x41)]),
        // The parity bit is read as bit 7.
        ("9600 7E1", "9600 8N1", b"AC", &[Ok(0x41), Ok(0xc3)]),
        // Bit 7 is read as the stop bit.
        ("9600 8N1", "9600 7N1", &[0xc1, 0x41], &[Ok(0x41), Err(Damaged(0x41))]),
        ("9600 8O1", "9600 8E1", b"x", &[Err(Damaged(b'x'))]),
        // Only the first stop bit is looked at.
        ("9600 8N1", "9600 8N2", b"abc", &[Ok(b'a'), Ok(b'b'), Ok(b'c')]),
    ];
    for (sender, receiver, sent, expected) in cases {
        let (_cable, a, b) = pair(sender, &format!("{receiver} {REPORT}")).await;
        send(&a, sent).await;
        assert_eq!(events(&b).await, expected, "{sent:x?} from {sender} to {receiver}");
    }
}

#[tokio::test(start_paused = true)]
async fn speeds_may_differ_by_five_percent_but_not_by_six() {
    let bytes = Vec::from_iter(0..=255);
    for (rate, sound) in [(9400, false), (9500, true), (10_500, true), (10_600, false)] {
        let (_cable, a, b) = pair(&rate.to_string(), &format!("10000 {REPORT}")).await;
        send(&a, &bytes).await;
        let expected = Vec::from_iter(bytes.iter().copied().map(Ok));
        assert_eq!(events(&b).await == expected, sound, "{rate}");
    }
}

#[tokio::test(start_paused = true)]
async fn errors_follow_the_policy_and_are_counted_under_each() {
    let (_cable, a, b) = pair("9600", "9600").await;
    let policies: [(_, &[_]); 4] = [
        ("unchecked", &[Ok(b'x'), Ok(b'y')]),
        ("drop", &[]),
        ("zero", &[Ok(0), Ok(0)]),
        ("report", &[Err(Event::Damaged(b'x')), Err(Event::Damaged(b'y'))]),
    ];
    for (round, (policy, expected)) in (1..).zip(policies) {
        set(&b, &format!("9600 7M1 errors={policy} breaks=ignore")).await;
        // A low parity bit, and then a high one with a low stop bit.
        for (framing, byte) in [("7S1", b'x'), ("8S1", b'y' | 0x80)] {
            set(&a, &format!("9600 {framing}")).await;
            send(&a, &[byte]).await;
        }
        assert_eq!(events(&b).await, expected, "{policy}");
        let counters = b.counters().await.unwrap();
        let counted = (counters.parity_errors, counters.framing_errors, counters.received);
        assert_eq!(counted, (round, round, 2 * round));
        assert_eq!(a.counters().await.unwrap().sent, 2 * round);
    }
}

#[tokio::test(start_paused = true)]
async fn breaks_follow_the_policy_and_are_counted_under_each() {
    let (_cable, a, b) = pair("9600", "9600").await;
    let policies: [(_, &[_]); 4] = [
        ("zero", &[Ok(b'a'), Ok(0), Ok(b'z')]),
        ("ignore", &[Ok(b'a'), Ok(b'z')]),
        ("report", &[Ok(b'a'), Err(Event::Break), Ok(b'z')]),
        ("interrupt", &[Ok(b'z')]),
    ];
    for (round, (policy, expected)) in (1..).zip(policies) {
        set(&b, &format!("9600 breaks={policy}")).await;
        a.write_all(b"a").await.unwrap();
        a.send_break().await.unwrap();
        a.write_all(b"z").await.unwrap();
        assert_eq!(events(&b).await, expected, "{policy}");
        assert_eq!(b.counters().await.unwrap().breaks, round);
    }
}

#[tokio::test(start_paused = true)]
async fn an_interrupting_break_ends_a_drain() {
    let (_cable, a, b) = pair("10000", "10000 breaks=interrupt").await;
    let start = tokio::time::Instant::now();
    b.write_all(&[1; 1000]).await.unwrap();
    a.set_break(true).await.unwrap();
    b.drain().await.unwrap();
    assert_eq!(start.elapsed(), ms(1));
}

#[tokio::test(start_paused = true)]
async fn a_break_shorter_than_a_character_is_a_character() {
    let (_cable, a, b) = pair("1000", &format!("1000 {REPORT}")).await;
    a.send_break_for(ms(4)).await.unwrap();
    assert_eq!(events(&b).await, [Ok(0xf8)]);
}

#[tokio::test(start_paused = true)]
async fn a_plain_read_fails_once_for_a_report_and_goes_on() {
    let (_cable, a, b) = pair("9600", &format!("9600 {REPORT}")).await;
    a.write_all(&[0xff, 0]).await.unwrap();
    a.send_break().await.unwrap();
    send(&a, b"z").await;
    assert_eq!(one_read(&b).await, [0xff, 0]);
    fails(b.read(&mut [0; 8]).await, ErrorKind::InvalidData);
    assert_eq!(one_read(&b).await, b"z");
}

#[tokio::test(start_paused = true)]
async fn the_other_settings_that_it_takes_are_in_force() {
    let cases: [(_, _, &[u8]); 8] = [
        ("9600 onlcr", "9600", b"\xe1\r\r\n"),
        ("9600 ocrnl", "9600", b"\xe1\n\n"),
        ("9600", "9600 istrip", b"a\r\n"),
        ("9600", "9600 icrnl", b"\xe1\n\n"),
        ("9600", "9600 inlcr", b"\xe1\r\r"),
        ("9600", "9600 igncr icrnl", b"\xe1\n"),
        ("9600", "9600 nocread", b""),
        ("9600", "75 ispeed=9600", b"\xe1\r\n"),
    ];
    for (sender, receiver, expected) in cases {
        let (_cable, a, b) = pair(sender, receiver).await;
        send(&a, b"\xe1\r\n").await;
        assert_eq!(heard(&b).await, expected, "from {sender} to {receiver}");
    }
}

#[tokio::test(start_paused = true)]
async fn what_is_not_modelled_is_unsupported() {
    let (cable, a, b) = pair("9600", "9600").await;
    drop(b);
    for (settings, field) in [("19200 icanon", "canonical"), ("19200 echo", "echo")] {
        let refused = a.configure(&settings.parse().unwrap(), When::Now).await;
        assert!(fails(refused, ErrorKind::Unsupported).to_string().contains(field));
        assert_eq!(a.settings().unwrap().baud_rate, 9600);
        fails(options(settings).open(cable.b().path()).await, ErrorKind::Unsupported);
        assert!(!a.modem_lines().await.unwrap().dsr);

        let unchecked = options(settings).verify(false).open(cable.b().path()).await.unwrap();
        assert_eq!(unchecked.settings().unwrap().to_string(), "19200 8N1 hupcl");
    }
    fails(a.rs485().await, ErrorKind::Unsupported);
}
