#![cfg(target_os = "linux")]

use nix::libc;
use stopbit::When;

use crate::common::*;

#[tokio::test]
async fn canonical_input_is_edited_and_comes_a_line_at_a_time() {
    let (port, far) = pair_with("9600 icanon eol=0x3b").await;
    far.write_all(b"onx\x7fe\njunk\x15two;three\x04\x04unfinished").await.unwrap();
    for line in ["one\n", "two;", "three", ""] {
        assert_eq!(one_read(&port).await, line.as_bytes());
    }
    stays_pending(port.read(&mut [0; 16])).await;
    set(&port, "9600").await;
    assert_eq!(one_read(&port).await, b"unfinished");
}

#[tokio::test]
async fn special_characters_can_be_disabled() {
    let (port, far) = pair_with("9600 icanon eof=off erase=off kill=off").await;
    far.write_all(b"a\x04\x7f\x15\0b\n").await.unwrap();
    assert_eq!(one_read(&port).await, b"a\x04\x7f\x15\0b\n");
}

#[tokio::test]
async fn queued_lines_survive_a_switch_either_way() {
    for (before, after) in [("9600", "9600 icanon"), ("9600 icanon", "9600")] {
        let (port, far) = pair_with(before).await;
        far.write_all(b"1\n2\n3\n").await.unwrap();
        queued(&port, 6).await;
        assert_eq!(take(&port, 2).await, b"1\n");
        set(&port, after).await;
        far.write_all(b"4\n5\n").await.unwrap();
        assert_eq!(take(&port, 8).await, b"2\n3\n4\n5\n");
    }
}

#[tokio::test]
async fn lines_are_delivered_when_someone_else_turned_canonical_mode_on() {
    let (port, far) = pair_with("9600").await;
    tamper(&far, |t| t.c_lflag |= libc::ICANON);
    far.write_all(b"1\n2\n").await.unwrap();
    queued(&port, 4).await;
    soon(port.readable()).await.unwrap();
    assert_eq!([one_read(&port).await, one_read(&port).await], [b"1\n", b"2\n"]);
}

/// Under a large VMIN the kernel ends a read after 64 bytes, though more are waiting.
#[tokio::test]
async fn a_large_vmin_strands_no_input() {
    let (port, far) = pair_with("9600").await;
    let mut termios = port.termios().unwrap();
    termios.control_chars[libc::VMIN] = 200;
    port.set_termios(&termios, When::Now).await.unwrap();
    far.write_all(&[7; 250]).await.unwrap();
    assert_eq!(take(&port, 250).await, [7; 250]);
}

#[tokio::test]
async fn bytes_are_mapped_as_asked() {
    for (option, read, sent) in [
        ("icrnl", &b"\n\n\xc1"[..], &b"\r\n\xc1"[..]),
        ("inlcr", b"\r\r\xc1", b"\r\n\xc1"),
        ("igncr", b"\n\xc1", b"\r\n\xc1"),
        ("istrip", b"\r\nA", b"\r\n\xc1"),
        ("onlcr", b"\r\n\xc1", b"\r\r\n\xc1"),
        ("ocrnl", b"\r\n\xc1", b"\n\n\xc1"),
    ] {
        let (port, far) = pair_with(&format!("9600 {option}")).await;
        far.write_all(b"\r\n\xc1").await.unwrap();
        port.write_all(b"\r\n\xc1").await.unwrap();
        assert_eq!(take(&port, read.len()).await, read, "{option}");
        assert_eq!(take(&far, sent.len()).await, sent, "{option}");
    }
}

#[tokio::test]
async fn echo_sends_input_back() {
    let (port, far) = pair_with("9600 echo").await;
    far.write_all(b"hello").await.unwrap();
    assert_eq!([take(&far, 5).await, take(&port, 5).await], [b"hello"; 2]);
}
