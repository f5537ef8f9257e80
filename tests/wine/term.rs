//! The terminal, on a console and on a pipe.

use std::process::Stdio;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::common::program::*;
use crate::common::wine::{Com, console};
use crate::common::*;
use crate::programs::{answer, expect};

/// Reads the screen up to `words`. A console draws a space or moves over it as it likes, so spaces
/// and escape sequences do not count.
async fn shows(screen: &mut TcpStream, words: &str) {
    let (wanted, mut shown, mut escaped) = (words.replace(' ', ""), String::new(), false);
    while !shown.ends_with(&wanted) {
        let byte = tokio::time::timeout(DEADLINE, screen.read_u8()).await;
        let Ok(Ok(byte)) = byte else { panic!("{byte:?} before {words:?}, after {shown:?}") };
        if escaped || byte == 0x1b {
            escaped = !byte.is_ascii_alphabetic();
        } else if byte.is_ascii_graphic() {
            shown.push(byte.into());
        }
    }
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn it_talks_shows_hex_reconnects_and_quits() {
    let name = Com::new().name.clone();
    let mut user = console(&[example_path("term").to_str().unwrap(), &name, "57600"]);
    shows(&mut user, "[waiting: ").await;
    for _ in 0..2 {
        let com = Com::again(&name);
        let mut far = com.async_far();
        shows(&mut user, &format!("connected to {name} at 57600 8N1")).await;
        // With no Enter after them, and with the keys that a cooked console keeps for itself.
        user.write_all(b"hi\r\x1a\x01ax").await.unwrap();
        expect(&mut far, b"hi\r\x1a\x01x").await;
        for (news, shown) in [("hex view on]", "4f 4b"), ("hex view off]", "OK")] {
            user.write_all(b"\x01h").await.unwrap();
            shows(&mut user, news).await;
            far.write_all(b"OK").await.unwrap();
            shows(&mut user, shown).await;
        }
        user.write_all(b"\x01b").await.unwrap();
        shows(&mut user, "[break sent]").await;
        drop(com);
        shows(&mut user, "[disconnected]").await;
    }
    user.write_all(b"\x01q").await.unwrap();
    shows(&mut user, "exit 0").await;
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn piped_input_is_sent_as_it_is_and_so_is_the_answer() {
    const REPLY: &[u8] = b"\x0e\xff\x1aok\n";
    let (com, mut term, input) = (Com::new(), example("term"), noise(1, 20_000));
    let mut term = term.args([&com.name, "--wait", "0"]).stdin(Stdio::piped()).spawn().unwrap();
    let (mut pipe, mut shown) = (term.stdin.take().unwrap(), [0; REPLY.len()]);
    tokio::join!(pipe.write_all(&input), answer(&com, &input, REPLY)).0.unwrap();
    soon(term.stdout.as_mut().unwrap().read_exact(&mut shown)).await.unwrap();
    assert_eq!(shown, REPLY);
    drop(pipe);
    let output = soon(term.wait_with_output()).await.unwrap();
    assert!(output.status.success() && output.stdout.is_empty(), "{output:?}");
}
