use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use stopbit::dialog::{Console, Pattern};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep, timeout};

use crate::common::*;
use crate::{assert_says, cable};

/// A console that receives `input`, at most `piece` bytes a read, and then a hang-up.
fn receiving(input: impl AsRef<[u8]>, piece: usize) -> Console<DuplexStream> {
    let ((ours, mut theirs), input) = (tokio::io::duplex(piece), input.as_ref().to_vec());
    tokio::spawn(async move { theirs.write_all(&input).await });
    Console::new(ours)
}

fn regex(expression: &str) -> Pattern {
    Pattern::regex(expression).unwrap()
}

#[tokio::test]
async fn the_match_that_ends_first_wins_however_the_input_is_split() {
    let cases: [(Vec<Pattern>, &str, usize, &str, &str); 8] = [
        (vec!["=> ".into(), "panic".into()], "a panic\n=> ", 1, "a ", "panic"),
        (vec!["abcd".into(), "bc".into()], "abcd", 1, "a", "bc"),
        (vec!["=> ".into(), "==> ".into()], "crc ==> 1", 1, "crc ", "==> "),
        (vec!["x".into(), b"x".into()], "x", 0, "", "x"),
        (vec!["aab".into()], "aaaab", 0, "aa", "aab"),
        (vec![regex(r"\d+\r"), "OK".into()], "T=125\rOK", 0, "T=", "125\r"),
        (vec![regex(r"[#$] "), "never".into()], "é\n# ", 0, "é\n", "# "),
        (vec![regex(r"(?i)error|é"), regex(r"\d+")], "no 12 ERROR", 1, "no ", "1"),
    ];
    for (patterns, input, index, before, matched) in cases {
        for piece in 1..=input.len() {
            let found = receiving(input, piece).expect(&patterns, DEADLINE).await.unwrap();
            assert_eq!(found.index, index, "{patterns:?} in pieces of {piece}");
            assert_eq!((found.before, found.matched), (before.into(), matched.into()));
        }
    }
}

#[tokio::test]
async fn random_input_is_cut_as_a_search_of_every_position_cuts_it() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..40 {
        let mut word = |length| String::from_iter((0..length).map(|_| random.char('a'..='c')));
        let (words, input) = ([word(7), word(9), word(8)], word(12_000));
        let patterns = [(&words[0]).into(), regex(&words[1]), (&words[2]).into()];
        let (mut console, mut start) = (receiving(&input, random.usize(1..9000)), 0);
        for end in 0..=input.len() {
            let ending = (0..3).filter(|&index| input[start..end].ends_with(&words[index]));
            if let Some(index) = ending.max_by_key(|&index| words[index].len()) {
                let found = console.expect(&patterns, DEADLINE).await.unwrap();
                assert_eq!(found.index, index);
                assert_eq!(found.before, input[start..end - words[index].len()]);
                start = end;
            }
        }
        fails(console.expect(&patterns, DEADLINE).await, ErrorKind::BrokenPipe);
        assert_eq!(console.take_unread(), input[start..]);
    }
}

#[tokio::test]
async fn a_regular_expression_gives_its_groups_and_takes_any_bytes() {
    let pattern = regex(r"(\w+)=(?:(\d+)|(\xff.))\r");
    let found = receiving(b"\x80 T=\xff\xfe\r", 1).expect([pattern], DEADLINE).await.unwrap();
    let groups = [0, 1, 2, 3, 4].map(|number| found.group(number).map(|group| &group[..]));
    assert_eq!(groups, [Some(&b"T=\xff\xfe\r"[..]), Some(b"T"), None, Some(b"\xff\xfe"), None]);
    assert_says(&fails(Pattern::regex("(a"), ErrorKind::InvalidInput), "unclosed group");
}

#[tokio::test]
async fn bad_patterns_are_refused_and_cost_no_input() {
    let mut console = receiving("abc", 3);
    fails(console.expect([""; 0], DEADLINE).await, ErrorKind::InvalidInput);
    let too_far = Pattern::matcher(|input, _| (!input.is_empty()).then_some(2..9));
    assert_says(&fails(console.expect([too_far], DEADLINE).await, ErrorKind::InvalidInput), "2..9");
    assert_eq!(console.expect(["c"], DEADLINE).await.unwrap().before, "ab");
}

#[tokio::test(start_paused = true)]
async fn a_timeout_a_cancel_and_a_hang_up_lose_no_input() {
    let (cable, port, device) = cable(9600).await;
    let mut console = Console::new(port);
    device.write_all(b"one\x1b[2J\r\n=").await.unwrap();
    let started = Instant::now();
    let error = fails(console.expect(["=> ", "panic"], ms(500)).await, ErrorKind::TimedOut);
    assert_eq!(started.elapsed(), ms(500));
    assert_says(&error, r#"no "=> " or "panic" in 500ms; what arrived is "one\x1b[2J\r\n=""#);

    device.write_all(b">").await.unwrap();
    stays_pending(console.expect(["=> "], Duration::MAX)).await;
    device.write_all(b" two; three").await.unwrap();
    device.drain().await.unwrap();
    cable.a().unplug();
    assert_eq!(console.expect(["=> "], ms(0)).await.unwrap().before, "one\x1b[2J\r\n");
    assert_says(&fails(console.expect(["=> "], ms(9)).await, ErrorKind::BrokenPipe), "two; three");
    fails(console.send("x").await, ErrorKind::BrokenPipe);
    assert_eq!(console.expect(["; "], ms(9)).await.unwrap().before, "two");
    assert_eq!(console.read_up_to(100, ms(9)).await.unwrap(), "three");
    fails(console.read_up_to(100, ms(9)).await, ErrorKind::BrokenPipe);
}

/// That is how it looks to a process that was stopped while the input came.
#[tokio::test(start_paused = true)]
async fn input_that_is_noticed_only_as_the_time_runs_out_still_counts() {
    let (ours, mut theirs) = tokio::io::duplex(64);
    tokio::spawn(async move {
        sleep(ms(100)).await;
        theirs.write_all(b"=> ").await
    });
    Console::new(ours).expect(["=> "], ms(100)).await.unwrap();
}

#[tokio::test]
async fn memory_is_bounded_and_the_error_is_short() {
    let mut console = receiving([vec![b'x'; 5 << 20], b"=> ".to_vec()].concat(), 1 << 16);
    let error = fails(console.expect(["=> "], DEADLINE).await, ErrorKind::QuotaExceeded);
    assert_says(&error, "take_unread");
    assert_eq!(console.take_unread().len(), 4 << 20);
    let error = fails(console.expect(["never"], DEADLINE).await, ErrorKind::BrokenPipe);
    assert!(error.to_string().len() < 400, "{error}");
    assert_eq!(console.expect(["=> "], DEADLINE).await.unwrap().before.len(), 1 << 20);
}

/// The matcher counts the bytes that it is asked to look at.
#[tokio::test(start_paused = true)]
async fn the_search_is_linear_across_cancelled_calls_and_through_a_backlog() {
    let searched = Arc::new(AtomicUsize::new(0));
    let count = searched.clone();
    let counter = Pattern::matcher(move |input, new| {
        count.fetch_add(input.len() - new, Ordering::Relaxed);
        None
    });
    let patterns = [counter, "\n".into()];
    let (ours, mut theirs) = tokio::io::duplex(1 << 20);
    let mut console = Console::new(ours);
    for _ in 0..500 {
        theirs.write_all(b"x").await.unwrap();
        assert!(timeout(ms(1), console.expect(&patterns, DEADLINE)).await.is_err());
    }
    assert_eq!(searched.swap(0, Ordering::Relaxed), 500);

    let backlog = ("x".repeat(1023) + "\n").repeat(500);
    theirs.write_all(backlog.as_bytes()).await.unwrap();
    fails(console.expect(["never"], ms(1)).await, ErrorKind::TimedOut);
    for _ in 0..500 {
        console.expect(&patterns, DEADLINE).await.unwrap();
    }
    assert!(searched.load(Ordering::Relaxed) < 5 * backlog.len());
}

#[tokio::test(start_paused = true)]
async fn run_gives_the_output_without_the_echo_or_the_prompt() {
    let long = ": abcdefghijklmnopqrstuvwxyz0123456789ABCDE";
    for (command, prompt, said, output) in [
        ("ver", "\n=> ", "ver\r\n1.0\r\n=> ", "1.0\r\n"),
        ("true", "\n=> ", "true\r\n=> ", ""),
        ("true", "\r\n=> ", "true\r\n=> ", ""),
        ("", "=> ", "\r\n=> ", ""),
        ("crc", "\n=> ", "crc\r\n\r\ncrc ==> 1\r\n=> ", "\r\ncrc ==> 1\r\n"),
        ("echo -n abc", "=> ", "echo -n abc\r\nabc=> ", "abc"),
        ("x='=> '", "=> ", "x='=> '\r\n=> ", ""),
        // The late output and prompt of an earlier command.
        ("ls", "$ ", "also late\n$ ls\r\nls\r\n$ ", "ls\r\n"),
        ("ls -l", "$ ", "\x1b[1;32mls\x1b(B\x1b[m -l\r\r\nok\r\n$ ", "ok\r\n"),
        // An ELM327 ends its lines with CR alone.
        ("0104", ">", "0104\r41 04 32\r\r>", "41 04 32\r\r"),
        // What bash sends: pasted, typed, ending at the screen's edge, and with TERM=dumb.
        (long, "$ ", ": abcdefghijklmnopqrstuvwxyz0123456789A\rABCDE\r\nok$ ", "ok"),
        (long, "$ ", ": abcdefghijklmnopqrstuvwxyz0123456789 \rABCDE\r\nok$ ", "ok"),
        ("ls", "$ ", "ls \r\x1b[A$ l\x1b[Ks\r\nok$ ", "ok"),
        ("ls", "$ ", "ls \r\x1b[A\x1b[C\x1b[C\x1b[C\x1b[Ks\r\nok$ ", "ok"),
        (long, "$ ", "\r<qrstuvwxyz0123456789ABCDE\r\nok$ ", "ok"),
    ] {
        let (_cable, port, device) = cable(9600).await;
        let mut console = Console::new(port);
        device.write_all(format!("{command}\r\nstale{prompt}").as_bytes()).await.unwrap();
        sleep(ms(200)).await;
        let answer = async {
            assert_eq!(take_through(&device, "\r").await, format!("{command}\r"));
            device.write_all(format!("{said}next").as_bytes()).await.unwrap();
        };
        let (result, ()) = tokio::join!(console.run(command, prompt, DEADLINE), answer);
        assert_eq!(result.unwrap(), output, "{said:?}");
        assert_eq!(console.read_up_to(9, ms(99)).await.unwrap(), "next");
    }
}

#[tokio::test(start_paused = true)]
async fn run_says_what_is_wrong_and_keeps_the_input() {
    let (cable, port, device) = cable(9600).await;
    let mut console = Console::new(port);
    console.set_line_ending("\n");
    tokio::spawn(async move {
        loop {
            take_through(&device, "\n").await;
            device.write_all(b"21.5\n> ").await.unwrap();
        }
    });
    fails(console.run("a\nb", "> ", ms(500)).await, ErrorKind::InvalidInput);
    assert_says(&fails(console.run("t", "> ", ms(500)).await, ErrorKind::TimedOut), "set_echo");
    assert_eq!(console.unread(), b"21.5\n> ");
    console.set_echo(false);
    assert_eq!(console.run("t", "\n> ", ms(500)).await.unwrap(), "21.5\n");

    cable.a().set_stalled(true);
    assert_says(&fails(console.run("t", "> ", ms(500)).await, ErrorKind::TimedOut), "be sent");
}

#[tokio::test]
async fn a_long_text_is_sent_to_a_device_that_echoes_it() {
    let (ours, theirs) = tokio::io::duplex(1000);
    let (mut heard, mut said) = tokio::io::split(theirs);
    tokio::spawn(async move { tokio::io::copy(&mut heard, &mut said).await });
    let (mut console, text) = (Console::new(ours), noise(1, 300_000));
    soon(console.send(&text)).await.unwrap();
    assert!(console.read_up_to(text.len(), DEADLINE).await.unwrap() == text);

    console.set_max_unread(10_000);
    fails(soon(console.send(&text)).await, ErrorKind::QuotaExceeded);
}

#[tokio::test]
async fn what_came_with_the_match_goes_on_to_a_file_transfer() {
    let mut console = receiving("Ready\r\nCabcdef", 10);
    console.expect(["Ready\r\n"], DEADLINE).await.unwrap();
    assert_eq!(console.read_u8().await.unwrap(), b'C');
    let (mut stream, unread) = console.into_parts();
    let mut rest = unread.to_vec();
    stream.read_to_end(&mut rest).await.unwrap();
    assert_eq!((&unread[..], &rest[..]), (&b"ab"[..], &b"abcdef"[..]));
}

#[test]
fn its_futures_can_be_spawned() {
    fn is_send(_: impl Send) {}
    let mut console = Console::new(tokio::io::empty());
    is_send(console.expect([regex("a"), "b".into()], DEADLINE));
    is_send(console.run("a", "b", DEADLINE));
    is_send(console.send(b"a"));
    assert!(format!("{console:?}").starts_with("Console"));
}
