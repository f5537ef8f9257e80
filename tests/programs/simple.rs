//! `loopback` and `list`, and how every example takes its arguments.

use stopbit::{Pty, discovery};

use crate::common::program::*;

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
        ("term", &["/no/port"], "/no/port: cannot open"),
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
