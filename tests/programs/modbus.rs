use stopbit::Pty;

use crate::common::program::*;
use crate::common::*;

/// The request is the one that Modbus manuals use. `hw-tests` talks to a real server.
#[tokio::test]
async fn modbus_reads_registers() {
    let pty = Pty::new().unwrap();
    let server = async {
        assert_eq!(take(&pty, 8).await, [0x11, 0x03, 0x00, 0x6b, 0x00, 0x03, 0x76, 0x87]);
        pty.write_all(&[0x11, 0x03, 0x06, 0xae, 0x41, 0x56, 0x52, 0x43, 0x40, 0x49, 0xad])
            .await
            .unwrap();
    };
    let mut modbus = example("modbus");
    modbus.arg(pty.path()).args(["--unit", "17", "--timeout", "30000", "read", "107", "3"]);
    assert_eq!(
        tokio::join!(output_of(&mut modbus), server).0,
        "107 = 44609\n108 = 22098\n109 = 17216\n"
    );
}

fn frame(body: &[u8]) -> Vec<u8> {
    [body, &crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(body).to_le_bytes()].concat()
}

fn modbus(pty: &Pty, arguments: &str) -> tokio::process::Command {
    let mut command = example("modbus");
    command.arg(pty.path()).args(["--timeout", "30000"]).args(arguments.split(' '));
    command
}

#[tokio::test]
async fn a_broadcast_succeeds_without_an_answer() {
    let pty = Pty::new().unwrap();
    let output = output_of(&mut modbus(&pty, "--unit 0 write 5 258 3")).await;
    assert_eq!(output, "broadcast 2 registers from 5\n");
    assert_eq!(one_read(&pty).await, frame(&[0, 16, 0, 5, 0, 2, 4, 1, 2, 0, 3]));
}

#[tokio::test]
async fn an_impossible_request_is_not_sent() {
    let pty = Pty::new().unwrap();
    for (arguments, complaint) in [
        ("--unit 0 read 0", "cannot be read"),
        ("--unit 0 serve", "cannot be unit 0"),
        ("read 65535 2", "past the last"),
        ("write 65535 1 2", "past the last"),
    ] {
        let said = complaint_of(&mut modbus(&pty, arguments)).await;
        assert!(said.contains(complaint), "{said}");
    }
    assert_eq!(pty.input_queued().unwrap(), 0);
}

#[tokio::test]
async fn an_answer_that_does_not_fit_the_request_is_an_error() {
    for (arguments, answer, complaint) in [
        ("read 0 2", &[1, 3, 2, 0, 7][..], "2 registers, but the answer has 1"),
        ("read 0 1", &[1, 3, 4, 0, 7, 0, 8], "the answer has 2"),
        ("read 0 1", &[1, 3, 0], "the answer has 0"),
        ("read 0 1", &[1, 3, 3, 0, 7, 0], "modbus: "),
        ("read 0 1", &[2, 3, 2, 0, 7], "header"),
        ("read 0 1", &[1, 4, 2, 0, 7], "function"),
        ("write 4 1 2", &[1, 16, 0, 4, 0, 1], "confirms 1 from 4"),
        ("write 4 1 2", &[1, 16, 0, 5, 0, 2], "confirms 2 from 5"),
    ] {
        let pty = Pty::new().unwrap();
        let server = async {
            take(&pty, 8).await;
            pty.write_all(&frame(answer)).await.unwrap();
        };
        let mut client = modbus(&pty, arguments);
        let (said, ()) = tokio::join!(complaint_of(&mut client), server);
        assert!(said.contains(complaint), "{said}");
    }
}

async fn serve(arguments: &str) -> (Pty, Running) {
    let pty = Pty::new().unwrap();
    let mut server = Running::start(&mut modbus(&pty, arguments));
    server.logs("serving").await;
    (pty, server)
}

async fn ask(pty: &Pty, request: &[u8], answer: &[u8]) {
    pty.write_all(request).await.unwrap();
    assert_eq!(take(pty, answer.len() + 2).await, frame(answer), "{request:?}");
}

/// `hw-tests` has a real client ask it.
#[tokio::test]
async fn the_server_answers_and_refuses_as_the_protocol_says() {
    let (pty, mut server) = serve("--unit 9 serve 11 22 --registers 4").await;
    for (request, answer) in [
        (&[9, 3, 0, 0, 0, 3][..], &[9, 3, 6, 0, 11, 0, 22, 0, 0][..]),
        (&[9, 6, 0, 3, 1, 2], &[9, 6, 0, 3, 1, 2]),
        (&[9, 16, 0, 1, 0, 2, 4, 3, 4, 5, 6], &[9, 16, 0, 1, 0, 2]),
        (&[9, 16, 0, 3, 0, 2, 4, 7, 7, 7, 7], &[9, 0x90, 2]),
        (&[9, 4, 0, 1, 0, 3], &[9, 4, 6, 3, 4, 5, 6, 1, 2]),
        (&[9, 1, 0, 0, 0, 1], &[9, 0x81, 1]),
        (&[9, 17], &[9, 0x91, 1]),
        (&[9, 3, 255, 255, 0, 125], &[9, 0x83, 2]),
        (&[9, 3, 0, 0, 0, 0], &[9, 0x83, 3]),
        (&[9, 3, 0, 0, 0, 126], &[9, 0x83, 3]),
        (&[9, 3], &[9, 0x83, 3]),
        (&[9, 16, 0, 0, 0, 2, 2, 0, 1], &[9, 0x90, 3]),
    ] {
        ask(&pty, &frame(request), answer).await;
    }
    drop(pty);
    server.logs("hung up").await;
}

#[tokio::test]
async fn the_server_finds_requests_among_noise_and_other_traffic() {
    let (pty, _server) = serve("serve 7").await;
    let (read, write) = (frame(&[1, 3, 0, 0, 0, 1]), frame(&[1, 6, 0, 0, 0, 99]));
    let mut damaged = write.clone();
    damaged[5] ^= 1;
    let carrier = frame(&[&[2, 16, 0, 0, 0, 4, 8], &write[..]].concat());
    // None of these is for it to act on or to answer, with or without a silence after it.
    for before in
        [&noise(1, 3), &noise(2, 10_000), &damaged, &write[..5], &carrier, &frame(&[1, 0x83, 2])]
    {
        pty.write_all(before).await.unwrap();
        stays_pending(pty.read(&mut [0])).await;
        ask(&pty, &read, &[1, 3, 2, 0, 7]).await;
        ask(&pty, &[before, &read].concat(), &[1, 3, 2, 0, 7]).await;
    }
    for after in [0, 0xff] {
        ask(&pty, &[&read[..], &[after]].concat(), &[1, 3, 2, 0, 7]).await;
    }
    pty.write_all(&read[..3]).await.unwrap();
    stays_pending(pty.read(&mut [0])).await;
    ask(&pty, &read[3..], &[1, 3, 2, 0, 7]).await;
    ask(&pty, &[frame(&[0, 6, 0, 0, 0, 8]), read].concat(), &[1, 3, 2, 0, 8]).await;
}

/// An answer to function 6 is the same as its request, so a server could answer itself for ever.
#[tokio::test]
async fn both_sides_can_remove_their_own_echo() {
    let (pty, _server) = serve("--remove-echo serve").await;
    let write = [1, 6, 0, 0, 0, 5];
    ask(&pty, &frame(&write), &write).await;
    ask(&pty, &[frame(&write), frame(&[1, 3, 0, 0, 0, 1])].concat(), &[1, 3, 2, 0, 5]).await;

    for (arguments, answer, collides) in [
        ("read 0", frame(&[1, 3, 2, 0, 7]), false),
        ("read 0", Vec::new(), true),
        ("--unit 0 write 0 7", Vec::new(), false),
    ] {
        let pty = Pty::new().unwrap();
        let adapter = async {
            let mut echo = one_read(&pty).await;
            echo[3] ^= u8::from(collides);
            pty.write_all(&[echo, answer].concat()).await.unwrap();
        };
        let mut client = modbus(&pty, arguments);
        let output = tokio::join!(soon(client.arg("--remove-echo").output()), adapter).0.unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.success() != collides && said.contains("colli") == collides,
            "{said}"
        );
    }
}
