//! The kernel's rfcomm driver, on two controllers that BlueZ's `btvirt` emulates.

use std::io::ErrorKind;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use stopbit::SerialPort;

use super::steps::*;
use crate::common::*;

const NEAR: &str = "/dev/rfcomm0";
const FAR: &str = "/dev/rfcomm1";

fn command(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("exec {line}")]);
    command
}

fn run(line: &str) -> Option<String> {
    let output = command(line).output().unwrap();
    output.status.success().then(|| String::from_utf8(output.stdout).unwrap())
}

/// A program that is ended when this is dropped.
struct Running(Child);

impl Running {
    fn start(line: &str) -> Self {
        Self(command(line).stdout(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The two controllers, with [`NEAR`] bound to channel 1 of the second.
struct Radios(Running);

impl Radios {
    async fn new() -> Self {
        eventually("the last controllers have gone", || run("hciconfig hci0").is_none()).await;
        let radios = Self(Running::start("btvirt -l2"));
        for name in ["hci0", "hci1"] {
            let up = format!("hciconfig {name} up piscan");
            eventually("the controller is up", || run(&up).is_some()).await;
            run(&format!("hciconfig {name} sspmode 0")).unwrap();
        }
        let far = run("hciconfig hci1").unwrap();
        let address = far.split_whitespace().skip_while(|word| *word != "Address:").nth(1).unwrap();
        run(&format!("rfcomm -i hci0 bind 0 {address} 1")).unwrap();
        radios
    }

    fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.0.id() as i32), signal).unwrap();
    }
}

impl Drop for Radios {
    fn drop(&mut self) {
        run("rfcomm release 0");
    }
}

async fn rfcomm_is_not_found_if_the_device_is_out_of_reach_or_does_not_listen() {
    let _radios = Radios::new().await;
    for change in ["hci1 piscan", "hci1 noscan", "hci0 down"] {
        run(&format!("hciconfig {change}")).unwrap();
        fails(soon(SerialPort::open(NEAR, 9600)).await, ErrorKind::NotFound);
    }
}

async fn an_open_that_waits_for_an_rfcomm_link_can_be_cancelled() {
    let radios = Radios::new().await;
    radios.signal(Signal::SIGSTOP);
    let open = tokio::time::timeout(ms(1000), SerialPort::open(NEAR, 9600)).await;
    assert!(open.is_err(), "{open:?}");
    // The kernel would give up by itself only after 30 s.
    let closed = eventually("the open is undone", || descriptors_on(NEAR.as_ref()) == 0);
    tokio::time::timeout(ms(15_000), closed).await.unwrap();
    radios.signal(Signal::SIGCONT);
}

async fn rfcomm_carries_data_and_refuses_what_it_ignores() {
    let _radios = Radios::new().await;
    let _listener = Running::start("rfcomm -r -i hci1 listen 1 1");
    let listens = || std::fs::read_to_string("/proc/net/rfcomm").unwrap().lines().count() > 1;
    eventually("the far end listens", listens).await;
    tokio::time::sleep(ms(300)).await;
    let port = soon(SerialPort::open(NEAR, 115_200)).await.unwrap();
    eventually("the far end has a port", || Path::new(FAR).exists()).await;
    let far = soon(SerialPort::open(FAR, 115_200)).await.unwrap();
    stress::stream(&port, &far, 1, 20_000).await;
    soon(port.drain()).await.unwrap();

    for settings in ["460800", "9600 8M1", "9600 8N2", "9600 xonxoff", "9600 errors=drop"] {
        refused(configure(&port, settings).await, settings);
    }
    refused(port.send_break_for(ms(1)).await, "a break");
    port.set_dtr(false).await.unwrap();
    assert!(!port.modem_lines().await.unwrap().dtr);
    soon(async { while far.modem_lines().await.unwrap().dsr {} }).await;
    soon(port.close()).await.unwrap();
    soon(far.disconnected()).await;
}

checks! {
    rfcomm_is_not_found_if_the_device_is_out_of_reach_or_does_not_listen: [],
    an_open_that_waits_for_an_rfcomm_link_can_be_cancelled: [],
    rfcomm_carries_data_and_refuses_what_it_ignores: [],
}
