//! What is traced. A binary of its own, since the subscriber is global.

mod common;

use std::fs;

use stopbit::{Action, Pty, SerialPort};

use crate::common::*;

#[tokio::test]
async fn payloads_are_traced_only_on_request() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let file = log.reopen().unwrap();
    tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE).with_writer(file).init();
    let folder = tempfile::tempdir().unwrap();
    for payloads in [false, true] {
        let (pty, link) = (Pty::new().unwrap(), folder.path().join(payloads.to_string()));
        std::os::unix::fs::symlink(pty.path(), &link).unwrap();
        let port = SerialPort::builder().trace_payloads(payloads).open(&link).await.unwrap();
        port.write_all(b"PIN=1234").await.unwrap();
        pty.write_all(b"PUK").await.unwrap();
        take(&port, 3).await;
        port.flow(Action::SendStop).await.unwrap();
        drop(pty);
        soon(port.disconnected()).await;

        let text = fs::read_to_string(log.path()).unwrap();
        let lines: Vec<_> =
            text.lines().filter(|line| line.contains(link.to_str().unwrap())).collect();
        let has = |words: [&str; 2]| {
            lines.iter().any(|line| words.iter().all(|word| line.contains(word)))
        };
        for event in ["opened", "configure", "send STOP", "hung up"] {
            assert!(has(["DEBUG", event]), "no {event} in {lines:#?}");
        }
        assert!(has(["TRACE", "bytes=8"]) && has(["TRACE", "bytes=3"]));
        assert_eq!([has(["", "PIN"]), has(["", "PUK"])], [payloads; 2]);
    }
}
