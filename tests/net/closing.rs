//! What a dropped port does to other ports, and to the end of the process.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use stopbit::SerialPort;
use stopbit::net::{Protocol, Server};
use stopbit::sim::Cable;

use crate::common::*;
use crate::script::{allowed, listener};

const LENGTH: usize = 500_000;

/// The test runs itself as the program, with the URL in this variable.
const URL: &str = "STOPBIT_TEST_WRITE_TO";

#[test]
fn output_is_finished_when_the_program_ends() {
    if let Ok(url) = std::env::var(URL) {
        let port = runtime().block_on(async {
            let port = allowed().open(url.trim_end_matches('!')).await.unwrap();
            port.write_all(&noise(1, LENGTH)).await.unwrap();
            port
        });
        // A port that is never dropped, as in a static.
        return if url.ends_with('!') { std::mem::forget(port) } else { drop(port) };
    }
    for suffix in ["", "!"] {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut program = Command::new(std::env::current_exe().unwrap());
        program.args(["--exact", "closing::output_is_finished_when_the_program_ends"]);
        program.env(URL, format!("tcp://{}{suffix}", listener.local_addr().unwrap()));
        let mut program = program.stdout(Stdio::null()).spawn().unwrap();
        // A slow device that talks.
        let (mut server, mut got, mut buf) = (listener.accept().unwrap().0, Vec::new(), [0; 4096]);
        while let Ok(count @ 1..) = server.read(&mut buf) {
            got.extend_from_slice(&buf[..count]);
            let _ = server.write_all(b"ok");
            std::thread::sleep(ms(3));
        }
        drop(server);
        assert!(program.wait().unwrap().success());
        assert!(got == noise(1, LENGTH), "{} bytes arrived", got.len());
    }
}

#[tokio::test]
async fn a_dropped_ports_output_holds_up_no_control_of_another_on_the_same_url() {
    let (cable, (listener, url)) = (Cable::new(), listener("rfc2217").await);
    let server = Server::new(SerialPort::open(cable.a().path(), 300).await.unwrap());
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(server.session(Protocol::Rfc2217).serve(client));
        }
    });
    let options = allowed().baud_rate(300).clone();
    let (dropped, other) = (options.open(&url).await.unwrap(), options.open(&url).await.unwrap());
    // More than the half minute for which a dropped port keeps its connection.
    dropped.write_all(&[b'.'; 2000]).await.unwrap();
    drop(dropped);
    tokio::time::timeout(DEADLINE / 2, other.set_dtr(false)).await.unwrap().unwrap();
    cable.a().unplug();
}

#[tokio::test]
async fn a_reopen_comes_after_the_close_however_the_server_is_spelt() {
    let (cable, (listener, url)) = (Cable::new(), listener("rfc2217").await);
    let port = SerialPort::open(cable.a().path(), 300).await.unwrap();
    let far = SerialPort::open(cable.b().path(), 300).await.unwrap();
    let server = async {
        tokio::spawn(stopbit::net::serve(port, listener.accept().await.unwrap().0));
        let _second = listener.accept().await.unwrap();
        far.input_queued().unwrap()
    };
    let client = async {
        let first = allowed().baud_rate(300).open(&url).await.unwrap();
        first.write_all(&[b'.'; 10]).await.unwrap();
        drop(first);
        allowed().open(url.replace("rfc2217://127.0.0.1", "tcp://localhost")).await.unwrap()
    };
    let (arrived_before_the_reopen, _port) = soon(async { tokio::join!(server, client) }).await;
    assert_eq!(arrived_before_the_reopen, 10);
}
