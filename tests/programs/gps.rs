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
    for _ in 0..24 {
        pty.write_all(&[0xb5; 1 << 20]).await.unwrap();
    }
    pty.write_all(format!("{long}\n{last}\r\n").as_bytes()).await.unwrap();
    assert_eq!([gps.line().await, gps.line().await], [Some(long), Some(last)]);
    assert!(gps.peak_memory() < 20 << 20, "it kept the 24 MiB of noise");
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

#[tokio::test]
async fn fixes_of_any_talker_and_precision_are_printed() {
    let pty = Pty::new().unwrap();
    let mut gps = Running::start(example("gps").arg(pty.path()));
    let place = "4807.038123456789,S,01131.000987654321,E";
    let rtk = "0.512345,-545.412345,M,46.912345,M,1.000000,4095";
    for (body, printed) in [
        (
            format!("GNGGA,123519.125,{place},4,112,{rtk}"),
            "12:35:19.125  -48.117302 11.516683  -545.4 m  112 satellites",
        ),
        (
            format!("GBRMC,235960.20,A,{place},22.4123456,084.4123456,311216,003.1,W,R,V"),
            "23:59:60.200  -48.117302 11.516683  22.4 kn",
        ),
        (format!("INGGA,000000,{place},9"), "00:00:00  -48.117302 11.516683"),
        (format!("GPGGA,000001,{place},6,00,,,M,,M,,"), "00:00:01  no fix"),
        (format!("GPRMC,000002,V,{place},,,,,,N"), "00:00:02  no fix"),
        ("GPGGA,,,,,,0,00,99.99,,,,,,".into(), "--:--:--  no fix"),
        ("GPGGA,250000,9100.0,N,01131.0,E,1".into(), "--:--:--  no fix"),
        ("GPGGA,000003,NaN,N,inf,E,1".into(), "00:00:03  no fix"),
    ] {
        // Neither of the first two is a fix.
        let gsa = format!("GNGSA,A,3,{}1.0,0.5,0.8", "07,".repeat(24));
        for body in [&gsa, "PGRMC,A,218.8,100", &body] {
            pty.write_all(format!("{}\r\n", sentence(body)).as_bytes()).await.unwrap();
        }
        assert_eq!(gps.line().await.unwrap(), printed);
    }
}

#[tokio::test]
async fn no_sentence_ends_it() {
    let pty = Pty::new().unwrap();
    let mut gps = Running::start(example("gps").arg(pty.path()));
    let (mut rng, long) = (fastrand::Rng::with_seed(1), "9".repeat(400));
    let types = ["GPGGA", "GNRMC", "GPGSA", "GPGSV", "GPGLL", "GPVTG", "GPZDA", "GPTXT", "G", ""];
    let fields =
        ["", "1", "A", "N", "E", "-1", ".", "1e99", "4807.038", "123519.", "999999", &long];
    let mut text = String::new();
    for _ in 0..3000 {
        let mut body = vec![rng.choice(types).unwrap()];
        body.extend((0..rng.usize(..40)).map(|_| rng.choice(fields).unwrap()));
        text += &(sentence(&body.join(",")) + "\r\n");
    }
    text += &(sentence("GPRMC,010203,V") + "\r\n");
    let last = async { while gps.line().await.expect("it ended") != "01:02:03  no fix" {} };
    tokio::join!(pty.write_all(text.as_bytes()), last).0.unwrap();
}

#[tokio::test]
async fn raw_output_has_ais_sentences() {
    let pty = Pty::new().unwrap();
    let mut gps = Running::start(example("gps").arg(pty.path()).arg("--raw"));
    let ais = sentence("AIVDM,1,1,,B,15M67FC000G?ufbE`FepT@3n00Sa,0").replace('$', "!");
    let text = sentence("GPTXT,01,01,02,Hello!");
    let wire = format!("!AIVDM,1*00\r\n$torn{ais}\r\n!torn{text}\r\n\\s:base*00\\{ais}\r\n");
    pty.write_all(wire.as_bytes()).await.unwrap();
    for expected in [&ais, &text, &ais] {
        assert_eq!(gps.line().await.as_ref(), Some(expected));
    }
}

#[tokio::test]
async fn it_says_why_there_is_no_fix() {
    let sentences = |bodies: &[&str]| bodies.iter().map(|body| sentence(body) + "\r\n").collect();
    let void = "GPRMC,000002,V,,,,,,,,,,N";
    let cases: [(String, &str); 7] = [
        (String::new(), "nothing arrives"),
        ("\u{f8}x\0".into(), "speed may not be 9600"),
        (sentences(&["GPVTG,,T,,M,,N,,K,N"]), "neither GGA nor RMC"),
        (sentences(&[void, "GPGSV,1,1,01,07,40,083,,1"]), "hears no satellite"),
        (sentences(&[void, "GPGSV,1,1,02,07,40,083,,09,17,308,21"]), "hears satellites"),
        (sentences(&[void, "GPTXT,01,01,02,ANTSTATUS=OPEN"]), "ANTSTATUS=OPEN"),
        (sentences(&["GPGGA,000001,4807.0,S,01131.0,E,6", void]), "dead reckoning"),
    ];
    let runs = cases.map(async |(text, reason)| {
        let pty = Pty::new().unwrap();
        let mut gps = Running::start(example("gps").arg(pty.path()));
        let receiver = async {
            loop {
                pty.write_all(text.as_bytes()).await.unwrap();
                tokio::time::sleep(crate::common::ms(200)).await;
            }
        };
        tokio::select! {
            line = gps.logs(reason) => assert!(line.starts_with("gps: no fix: "), "{line}"),
            _ = receiver => {}
        }
    });
    futures_util::future::join_all(runs).await;
}
