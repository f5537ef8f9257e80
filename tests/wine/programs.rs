//! The examples on COM ports. `tests/programs` goes through their logic on ptys.

use std::path::Path;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::common::program::*;
use crate::common::wine::Com;
use crate::common::*;

pub async fn expect(far: &mut TcpStream, wanted: &[u8]) {
    let mut bytes = vec![0; wanted.len()];
    soon(far.read_exact(&mut bytes)).await.unwrap();
    assert_eq!(bytes, wanted);
}

pub async fn answer(com: &Com, request: &[u8], reply: &[u8]) {
    let mut far = com.async_far();
    expect(&mut far, request).await;
    far.write_all(reply).await.unwrap();
}

#[tokio::test]
async fn loopback_needs_no_port() {
    let output = output_of(&mut example("loopback")).await;
    assert!(output.contains("\"pong\"") && output.contains("BrokenPipe"), "{output}");
}

#[tokio::test]
async fn each_example_explains_itself() {
    for name in ["console", "gateway", "gps", "list", "modbus", "modem", "reset", "term"] {
        assert!(output_of(example(name).arg("--help")).await.contains(&format!("Usage: {name}")));
    }
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn a_missing_port_and_missing_lines_are_named() {
    let said = complaint_of(example("gps").arg("COM999")).await;
    assert!(said.contains("COM999: cannot open"), "{said}");
    let com = Com::new();
    let said = complaint_of(example("reset").arg(&com.name)).await;
    assert!(said.contains("DTR"), "{said}");
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn modem_gets_its_answer() {
    let (com, mut modem) = (Com::new(), example("modem"));
    modem.args([&com.name.to_lowercase(), "--timeout", "30000", "ATI"]);
    let device = answer(&com, b"ATI\r", b"\r\nModel 1\r\n\r\nOK\r\n");
    assert_eq!(tokio::join!(output_of(&mut modem), device).0, "> ATI\n< Model 1\n< OK\n");
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn modbus_reads_registers() {
    let (com, mut modbus) = (Com::new(), example("modbus"));
    modbus.arg(format!(r"\\.\{}", com.name));
    modbus.args(["--unit", "17", "--timeout", "30000", "read", "107", "3"]);
    let request = [0x11, 0x03, 0x00, 0x6b, 0x00, 0x03, 0x76, 0x87];
    let reply = [0x11, 0x03, 0x06, 0xae, 0x41, 0x56, 0x52, 0x43, 0x40, 0x49, 0xad];
    let (output, ()) = tokio::join!(output_of(&mut modbus), answer(&com, &request, &reply));
    assert_eq!(output, "107 = 44609\n108 = 22098\n109 = 17216\n");
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn gateway_bridges_a_port_before_and_after_an_unplug() {
    let name = Com::new().name.clone();
    let mut gateway = Running::start(example("gateway").arg(format!("0={name}@74880")));
    let line = gateway.logs("listening").await;
    let mut client = TcpStream::connect(line.split_once("address=").unwrap().1).await.unwrap();
    for _ in 0..2 {
        let com = Com::again(&name);
        client.write_all(b"?").await.unwrap();
        answer(&com, b"?", b"!").await;
        expect(&mut client, b"!").await;
        assert_eq!(com.speed(), 74_880);
        drop(com);
        gateway.logs("gap in the input").await;
    }
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn gps_reads_each_capture_of_a_real_receiver() {
    // An unplug would discard unread input, so a sentence of our own marks the end.
    const LAST: &str = "$END*4F";
    let folder =
        std::env::var("GPS_CAPTURES").expect("GPS_CAPTURES must name the captures' folder");
    for (name, listed) in [
        ("neo-m8n.log", 293),
        ("mtk-3301.log", 56),
        ("gp-320fw-2019-04-07-coldboot.log", 91),
        ("ublox-zed-f9t-ubx_nmea_l5.log", 252),
    ] {
        let mut capture = std::fs::read(Path::new(&folder).join(name)).unwrap();
        capture.extend(format!("{LAST}\r\n").bytes());
        let (com, mut count) = (Com::new(), 0);
        let mut gps = Running::start(example("gps").args([&com.name, "4800", "--raw"]));
        eventually("it is open", || com.speed() == 4800).await;
        let mut far = com.async_far();
        let read = async {
            while gps.line().await.expect("it ended") != LAST {
                count += 1;
            }
        };
        tokio::join!(far.write_all(&capture), read).0.unwrap();
        assert_eq!(count, listed, "{name}");
        drop(com);
        gps.logs("hung up").await;
        assert_eq!(gps.line().await, None);
    }
}
