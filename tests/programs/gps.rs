use stopbit::Pty;

use crate::common::program::*;
use crate::common::socket::Socket;

fn sentence(body: &str) -> String {
    format!("${body}*{:02X}", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

#[tokio::test]
async fn a_fix_is_printed_and_a_hang_up_ends_it_with_a_message() {
    let pty = Pty::new().unwrap();
    let mut gps = Running::start(example("gps").arg(pty.path()).arg("4800"));
    let fix = sentence("GPGGA,101500,4830.000,N,01115.000,W,1,07,0.9,545.4,M,46.9,M,,");
    pty.write_all(format!("{fix}\r\n").as_bytes()).await.unwrap();
    assert_eq!(gps.line().await.unwrap(), "10:15:00  48.500000 -11.250000  545.4 m  7 satellites");
    drop(pty);
    gps.logs("hung up").await;
    assert_eq!(gps.line().await, None);
}

#[tokio::test]
async fn raw_output_is_exactly_the_valid_sentences_however_much_noise_comes_first() {
    let pty = Pty::new().unwrap();
    let mut gps = Running::start(example("gps").arg(pty.path()).arg("--raw"));
    let [first, long, last] = ["A,1", &"B".repeat(5000), "C"].map(sentence);
    let invalid =
        format!("$A,1*00\n$no sum\n{}\n{} \n", sentence("tab\t"), sentence("then a space"));
    pty.write_all(format!("$torn{first}\r{invalid}").as_bytes()).await.unwrap();
    assert_eq!(gps.line().await, Some(first));
    for _ in 0..40 {
        pty.write_all(&[0xb5; 1 << 20]).await.unwrap();
    }
    pty.write_all(format!("{long}\n{last}\r\n").as_bytes()).await.unwrap();
    assert_eq!([gps.line().await, gps.line().await], [Some(long), Some(last)]);
    assert!(gps.peak_memory() < 20 << 20, "it kept the 40 MiB of noise");
}

#[tokio::test]
async fn with_reconnect_it_goes_on_and_joins_no_halves() {
    let socket = Socket::new();
    let mut gps = Running::start(example("gps").arg(&socket.path).args(["--raw", "--reconnect"]));
    let torn = sentence("TORN");
    let (head, tail) = torn.split_at(3);
    for round in 0..3 {
        gps.logs("waiting").await;
        let (pty, whole) = (socket.plug(), sentence(&format!("ROUND,{round}")));
        pty.write_all(format!("{tail}\n{whole}\n{head}").as_bytes()).await.unwrap();
        assert_eq!(gps.line().await, Some(whole));
        socket.unplug(pty);
    }
}
