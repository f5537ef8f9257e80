//! `loopback`, `list`, `modem` and `modbus`, and how every example takes its arguments.

use stopbit::{Pty, discovery};

use crate::common::program::*;
use crate::common::*;

#[tokio::test]
async fn loopback_shows_each_step() {
    let output = output_of(&mut example("loopback")).await;
    for part in
        ["250000 8N2 ixon", "\"pong\"", "timed out", "\"more\"", "with 0 bytes", "BrokenPipe"]
    {
        assert!(output.contains(part), "no {part:?} in {output}");
    }
}

#[tokio::test]
async fn each_example_explains_itself_and_names_a_wrong_argument() {
    for (name, arguments, complaint) in [
        ("gateway", &["x=/no/port"][..], "\"x\" is not a TCP port"),
        ("gateway", &["0=/dev/null"], "not a terminal"),
        ("gps", &["/no/port", "9600 8X1"], "\"X\""),
        ("gps", &["/no/port"], "/no/port: cannot open"),
        ("list", &["--wach"], "--wach"),
        ("modbus", &["/no/port", "read", "0", "999"], "999"),
        ("modem", &["/no/port"], "/no/port: cannot open"),
        ("reset", &["/no/port", "pic"], "esp32-bootloader"),
        ("term", &["usb:0403"], "0403:6001"),
        ("term", &["/no/port"], "must be a terminal"),
    ] {
        assert!(output_of(example(name).arg("--help")).await.contains(&format!("Usage: {name}")));
        let said = complaint_of(example(name).args(arguments)).await;
        assert!(said.contains(complaint), "{name} said: {said}");
    }
    let pty = Pty::new().unwrap();
    assert!(
        complaint_of(example("reset").arg(pty.path())).await.contains("cannot set DTR and RTS")
    );
}

/// `hw-tests` runs it where there are USB ports to show.
#[tokio::test]
async fn list_prints_a_line_for_each_port() {
    let output = output_of(&mut example("list")).await;
    let printed = Vec::from_iter(output.lines().map(|line| line.split(' ').next().unwrap()));
    let ports = discovery::list().await.unwrap();
    assert_eq!(printed, Vec::from_iter(ports.iter().map(|port| port.path.to_str().unwrap())));
}

#[tokio::test]
async fn modem_sorts_echo_replies_and_unsolicited_lines() {
    let pty = Pty::new().unwrap();
    let script = async {
        for (command, answer) in [
            ("AT+CSQ\r", "AT+CSQ\r\r\nRING\r\n\r\n+CREG: 1\r\n\r\n+CSQ: 21,0\r\n\r\nOK\r\n"),
            ("ATI\r", "\r\nModel 1\r\n\r\nOK\r\n"),
        ] {
            assert_eq!(take_through(&pty, "\r").await, command);
            pty.write_all(answer.as_bytes()).await.unwrap();
        }
    };
    let mut modem = example("modem");
    let (output, ()) =
        tokio::join!(output_of(modem.arg(pty.path()).args(["AT+CSQ", "ATI"])), script);
    assert_eq!(
        output,
        "> AT+CSQ\n! RING\n! +CREG: 1\n< +CSQ: 21,0\n< OK\n> ATI\n< Model 1\n< OK\n"
    );

    let said = complaint_of(example("modem").arg(pty.path()).args(["--timeout", "50"])).await;
    assert!(said.contains("AT got no answer"), "{said}");
}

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
