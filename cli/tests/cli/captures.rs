//! `--capture`, `show` and `replay`.

use std::path::Path;

use stopbit::{Pty, SerialPort};

use crate::common::program::{Running, complaint_of, output_of};
use crate::common::socket::Socket;
use crate::common::*;
use crate::support::*;

async fn ask(link: &Path, question: &str) -> SerialPort {
    let port = SerialPort::open(link, 4800).await.unwrap();
    port.write_all(question.as_bytes()).await.unwrap();
    port
}

#[tokio::test]
async fn what_attach_has_sniffed_is_shown_and_played_again() {
    let (device, folder) = (Pty::new().unwrap(), tempfile::tempdir().unwrap());
    let (link, file) = (folder.path().join("link"), folder.path().join("bus.pcapng"));
    let mut attach = stopbit(["attach"]);
    attach.args([device.path(), &link]).arg("--capture").arg(&file);
    let mut attach = start_with_links(&mut attach, &[&link]).await;
    let user = ask(&link, "AT\r").await;
    take_through(&device, "AT\r").await;
    device.write_all(b"\x1b[2JOK").await.unwrap();
    take_through(&user, "OK").await;
    user.set_baud_rate(300).await.unwrap();
    eventually("it has followed", || kernel(&*device).c_ospeed == 300).await;
    user.write_all(b"?").await.unwrap();
    take_through(&device, "?").await;
    device.write_all(b"!").await.unwrap();
    take_through(&user, "!").await;
    assert_eq!(terminate(&mut attach).await, Some(0));

    let table = output_of(stopbit(["show"]).arg(&file)).await;
    assert!(["4800", "41 54 0d", "4f 4b"].iter().all(|part| table.contains(part)), "{table}");
    assert!(!table.contains('\x1b'));

    for (question, code) in [("AT\r", 0), ("AX\r", 1)] {
        let replay = start_with_links(stopbit(["replay"]).args([&file, &link]), &[&link]).await;
        let user = ask(&link, question).await;
        if code == 0 {
            assert_eq!(take_through(&user, "OK").await, "\x1b[2JOK");
            user.write_all(b"?").await.unwrap();
            take_through(&user, "!").await;
            assert_eq!(
                kernel(&user).c_ospeed,
                4800,
                "the recorded change is the program's to make"
            );
        }
        drop(user);
        let (ended, _, said) = outcome(replay).await;
        assert!(ended == Some(code) && said.contains("AX") == (code == 1), "{said}");
        assert!(!link.is_symlink());
    }
}

#[tokio::test]
async fn one_capture_spans_unplugs_and_a_failed_open_leaves_it_alone() {
    let socket = Socket::new();
    let file = socket.path.with_file_name("bus.pcapng");
    let mut log = Running::start(stopbit(["log", "--capture"]).args([&file, &socket.path]));
    for word in ["first", "second"] {
        let device = socket.plug();
        log.logs("connected to").await;
        device.write_all(format!("{word}\n").as_bytes()).await.unwrap();
        assert_eq!(log.line().await.unwrap(), word);
        socket.unplug(device);
    }
    assert_eq!(terminate(&mut log.child).await, Some(0));
    complaint_of(stopbit(["term", "--capture"]).args([&file, &socket.path])).await;
    let table = output_of(stopbit(["show"]).arg(&file)).await;
    assert!(table.contains("first") && table.contains("second"), "{table}");

    std::fs::write(&file, "some other file").unwrap();
    assert!(complaint_of(stopbit(["show"]).arg(&file)).await.contains("bus.pcapng"));
}
