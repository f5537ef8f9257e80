//! A server that vanishes without a word, in a network namespace of its own.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use libtest_mimic::Trial;
use nix::sched::{CloneFlags, unshare};
use stopbit::SerialPort;
use tokio::time::timeout;

use super::trial::{allowed, trial};
use crate::common::*;

/// Without the option, the port would need 30 s to notice, which the tests take for a hang.
const TIMEOUT: Duration = Duration::from_secs(2);

pub fn trials() -> Vec<Trial> {
    let no_routes = fs::read_to_string("/proc/self/net/route").unwrap().lines().count() <= 1;
    let ours = fs::read_to_string("/proc/self/uid_map").unwrap().trim().ends_with(" 1");
    assert!(ours && no_routes, "this needs its namespaces: use `hw-tests/run net`");
    vec![
        trial("vanish::an_idle_port_notices", || idle("tcp", 1)),
        trial("vanish::an_idle_rfc2217_port_notices", || idle("rfc2217", 2)),
        trial("vanish::a_port_with_output_on_its_way_notices", sending),
        trial("vanish::a_port_that_the_server_had_stalled_notices", stalled),
    ]
}

fn ip(arguments: &str) {
    let status = Command::new("ip").args(arguments.split(' ')).status();
    assert!(status.expect("ip is not installed").success(), "ip {arguments}");
}

/// A server at the far end of a virtual Ethernet cable. Its thread is all that is in its namespace.
struct Server {
    order: mpsc::Sender<()>,
    done: mpsc::Receiver<()>,
}

impl Server {
    async fn connect(scheme: &str, net: u8) -> (Self, SerialPort) {
        let ((order, orders), (report, done)) = (mpsc::channel(), mpsc::channel());
        let greeting: &[u8] = if scheme == "tcp" { b"last" } else { b"\xff\xfd\x2clast" };
        thread::spawn(move || {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            let us = std::process::id();
            ip(&format!("link add name far type veth peer name near{net} netns {us}"));
            ip(&format!("address add 10.0.{net}.2/24 dev far"));
            ip("link set far up");
            let listener = TcpListener::bind(format!("10.0.{net}.2:2217")).unwrap();
            report.send(()).unwrap();
            let mut client: TcpStream = listener.accept().unwrap().0;
            client.write_all(greeting).unwrap();
            client.read_exact(&mut [0]).unwrap();
            orders.recv().unwrap();
            // Packets still arrive, and nothing answers them.
            ip("address flush dev far");
            report.send(()).unwrap();
            let _ = orders.recv();
        });
        done.recv().unwrap();
        ip(&format!("address add 10.0.{net}.1/24 dev near{net}"));
        ip(&format!("link set near{net} up"));
        let url = format!("{scheme}://10.0.{net}.2:2217");
        let port = soon(allowed().verify(false).network_timeout(TIMEOUT).open(url)).await.unwrap();
        port.write_all(b".").await.unwrap();
        soon(port.drain()).await.unwrap();
        queued(&port, 4).await;
        (Self { order, done }, port)
    }

    fn vanish(&self) {
        self.order.send(()).unwrap();
        self.done.recv().unwrap();
    }
}

async fn notices(port: &SerialPort) {
    let error = timeout(ms(25_000), port.disconnected()).await.expect("it went unnoticed");
    assert!(error.to_string().contains("stopped answering"), "{error}");
    assert_eq!(take(port, 4).await, b"last");
    fails(port.read(&mut [0]).await, ErrorKind::BrokenPipe);
}

async fn idle(scheme: &str, net: u8) {
    let (server, port) = Server::connect(scheme, net).await;
    assert!(timeout(TIMEOUT * 2, port.disconnected()).await.is_err(), "silence is not absence");
    server.vanish();
    notices(&port).await;
}

async fn sending() {
    let (server, port) = Server::connect("tcp", 3).await;
    server.vanish();
    port.write_all(b"lost").await.unwrap();
    fails(soon(port.drain()).await, ErrorKind::BrokenPipe);
    notices(&port).await;
    fails(port.close().await, ErrorKind::BrokenPipe);
}

async fn stalled() {
    let (server, port) = Server::connect("tcp", 4).await;
    while let Ok(written) = timeout(TIMEOUT * 2, port.write(&[0; 4096])).await {
        written.expect("a stall is not absence");
    }
    server.vanish();
    notices(&port).await;
}
