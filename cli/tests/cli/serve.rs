//! `stopbit serve`, on ptys.

use std::fs;
use std::io::ErrorKind::ResourceBusy;
use std::path::PathBuf;

use nix::sys::signal::Signal::{SIGHUP, SIGTERM, SIGUSR1};
use stopbit::{Pty, SerialPort};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};

use crate::common::program::{Running, complaint_of, output_of};
use crate::common::socket::Socket;
use crate::common::*;
use crate::support::{send_signal, stopbit, terminate};

/// A service with one port, whose device is plugged in.
struct Served {
    service: Running,
    address: String,
    file: PathBuf,
    socket: Socket,
}

fn table(socket: &Socket, keys: &str) -> String {
    format!("[[port]]\ndevice = {:?}\nsettings = '19200'\nlisten = 0\n{keys}\n", socket.path)
}

async fn address_of(service: &mut Running) -> String {
    service.logs("listening").await.split_once("address=").unwrap().1.to_owned()
}

impl Served {
    async fn start(keys: &str) -> (Self, Pty) {
        let socket = Socket::new();
        let (device, file) = (socket.plug(), socket.path.with_file_name("ports.toml"));
        fs::write(&file, table(&socket, keys)).unwrap();
        let mut service = Running::start(stopbit(["serve", "--stop-timeout=1min"]).arg(&file));
        (Self { address: address_of(&mut service).await, service, file, socket }, device)
    }

    async fn connect(&mut self) -> TcpStream {
        let client = TcpStream::connect(&self.address).await.unwrap();
        self.service.logs("new client").await;
        client
    }

    /// What a client that is turned away is told, after it has sent a command.
    async fn refusal(&self) -> String {
        let (mut client, mut told) =
            (TcpStream::connect(&self.address).await.unwrap(), String::new());
        client.write_all(b"reboot").await.unwrap();
        soon(client.read_to_string(&mut told)).await.unwrap();
        told
    }
}

#[tokio::test]
async fn a_second_client_is_refused_until_the_first_has_left() {
    for keys in ["", "when_away = 'hold'"] {
        let (mut served, device) = Served::start(keys).await;
        let mut first = served.connect().await;
        assert!(served.refusal().await.contains("busy"));
        pass_a_byte_each_way(&mut first, &device, 1).await;
        drop(first);
        served.service.logs("client gone").await;
        pass_a_byte_each_way(&mut served.connect().await, &device, 2).await;
    }
}

#[tokio::test]
async fn telnets_synch_puts_nothing_on_the_line() {
    const IAC: u8 = 255;
    const DATA_MARK: u8 = 242;
    let (mut served, device) = Served::start("protocol = 'telnet'").await;
    let mut client = served.connect().await;
    // As telnet sends it, with IAC as the urgent byte.
    socket2::SockRef::from(&client).send_out_of_band(&[IAC]).unwrap();
    client.write_all(&[DATA_MARK, b'x']).await.unwrap();
    assert_eq!(take(&device, 1).await, b"x");
}

#[tokio::test]
async fn a_second_client_can_replace_share_or_watch() {
    for when_busy in ["replace", "share", "watch"] {
        let (mut served, device) = Served::start(&format!("when_busy = '{when_busy}'")).await;
        let (mut first, mut second) = (served.connect().await, served.connect().await);
        if when_busy == "watch" {
            second.write_all(b"ignored").await.unwrap();
            (first, second) = (second, first);
        }
        pass_a_byte_each_way(&mut second, &device, 1).await;
        let seen = soon(first.read_u8()).await.ok();
        assert_eq!(seen, (when_busy != "replace").then_some(!1), "{when_busy}");
    }
}

#[tokio::test]
async fn a_watcher_that_never_reads_holds_nobody_up() {
    let (mut served, mut device) = Served::start("when_busy = 'watch'").await;
    let (mut writer, _stuck) = (served.connect().await, served.connect().await);
    let (data, mut got) = (noise(1, 12 << 20), vec![0; 12 << 20]);
    tokio::try_join!(soon(device.write_all(&data)), soon(writer.read_exact(&mut got))).unwrap();
    assert!(got == data);
}

#[tokio::test]
async fn commands_for_an_absent_device_are_not_run_when_it_is_back() {
    let (mut served, device) = Served::start("").await;
    served.socket.unplug(device);
    served.service.logs("down").await;
    assert!(served.refusal().await.contains("away"));
    let device = served.socket.plug();
    served.service.logs(": up").await;
    pass_a_byte_each_way(&mut served.connect().await, &device, 1).await;
}

#[tokio::test]
async fn a_port_that_is_refused_is_tried_for_ever() {
    let socket = Socket::new();
    fs::write(&socket.path, "not a terminal").unwrap();
    let mut service = Running::start(stopbit(["serve", "--listen=0"]).arg(&socket.path));
    service.logs("down").await;
    let address = address_of(&mut service).await;
    // A reconnector gives up after 5 s.
    tokio::time::sleep(ms(5500)).await;
    fs::remove_file(&socket.path).unwrap();
    let device = socket.plug();
    service.logs(": up").await;
    pass_a_byte_each_way(&mut TcpStream::connect(address).await.unwrap(), &device, 1).await;
}

#[tokio::test]
async fn sigterm_delivers_what_was_accepted_and_undoes_the_settings() {
    for keys in ["", "when_away = 'hold'", "protocol = 'rfc2217'"] {
        let (mut served, device) = Served::start(keys).await;
        let scheme = if keys.contains("rfc2217") { "rfc2217" } else { "tcp" };
        let mut options = SerialPort::builder();
        options.allow_network(true).baud_rate(4_000_000);
        let client = soon(options.open(format!("{scheme}://{}", served.address))).await.unwrap();
        let data = vec![b'.'; 40_000];
        soon(client.write_all(&data)).await.unwrap();
        queued(&device, 1).await;
        send_signal(&served.service.child, SIGTERM);
        served.service.logs("stopping").await;
        assert!(take(&device, data.len()).await == data, "{keys}");
        assert!(soon(served.service.child.wait()).await.unwrap().success());
        assert_eq!(kernel(&*device).c_ospeed, 19_200);
    }
}

#[tokio::test]
async fn a_stop_that_runs_out_of_time_logs_what_was_lost() {
    for when_away in ["refuse", "hold"] {
        let device = Pty::new().unwrap();
        let arguments = ["serve", "--listen=0", "--stop-timeout=200ms", "--set"];
        let mut service = Running::start(
            stopbit(arguments).arg(format!("when_away={when_away}")).arg(device.path()),
        );
        let mut client = TcpStream::connect(address_of(&mut service).await).await.unwrap();
        soon(client.write_all(&[b'.'; 100_000])).await.unwrap();
        queued(&device, 1).await;
        assert_eq!(terminate(&mut service.child).await, Some(0));
        service.logs("lost").await;
    }
}

#[tokio::test]
async fn sighup_changes_only_what_has_changed_and_a_bad_file_nothing() {
    let (mut served, device) = Served::start("").await;
    let (mut client, other) = (served.connect().await, Socket::new());
    let other_device = other.plug();
    for speed in [19_200, 57_600] {
        let added = table(&other, "").replace("19200", &speed.to_string());
        fs::write(&served.file, table(&served.socket, "") + &added).unwrap();
        send_signal(&served.service.child, SIGHUP);
        let address = address_of(&mut served.service).await;
        pass_a_byte_each_way(&mut TcpStream::connect(address).await.unwrap(), &other_device, 1)
            .await;
        assert_eq!(kernel(&*other_device).c_ospeed, speed);
    }
    fs::write(&served.file, table(&served.socket, "protocol = 'ssh'")).unwrap();
    send_signal(&served.service.child, SIGHUP);
    assert!(served.service.logs("not reloaded").await.contains("line 5, protocol"));
    pass_a_byte_each_way(&mut client, &device, 2).await;

    send_signal(&served.service.child, SIGUSR1);
    let status = served.service.logs("status: up at 19200").await;
    assert!(status.contains("clients=1") && status.contains("bytes_to_device=1"), "{status}");
}

#[tokio::test]
async fn on_demand_the_device_is_open_only_for_a_client_that_is_not_idle() {
    let (mut served, device) = Served::start("open = 'on_demand'\nidle_timeout = '2s'").await;
    soon(SerialPort::open(&served.socket.path, 9600)).await.unwrap().close().await.unwrap();
    let mut client = served.connect().await;
    fails(soon(SerialPort::open(&served.socket.path, 9600)).await, ResourceBusy);
    pass_a_byte_each_way(&mut client, &device, 1).await;
    assert_eq!(soon(client.read(&mut [0])).await.unwrap(), 0);
    served.service.logs(": closed").await;
    soon(SerialPort::open(&served.socket.path, 9600)).await.unwrap();
}

#[tokio::test]
async fn only_the_allowed_addresses_may_connect() {
    let (served, _device) = Served::start("allow = ['127.0.0.2']").await;
    assert!(served.refusal().await.contains("may not connect"));
    let (mut served, device) = Served::start("allow = ['127.0.0.0/8']").await;
    pass_a_byte_each_way(&mut served.connect().await, &device, 1).await;
}

#[tokio::test]
async fn a_unix_socket_is_served_and_removed_and_the_port_is_captured() {
    let (device, folder) = (Pty::new().unwrap(), tempfile::tempdir().unwrap());
    let [socket, capture] = ["socket", "port.pcapng"].map(|name| folder.path().join(name));
    let mut command = stopbit(["serve", "--set", &format!("capture={}", capture.display())]);
    let mut service = Running::start(command.arg("--listen").arg(&socket).arg(device.path()));
    service.logs("listening").await;
    UnixStream::connect(&socket).await.unwrap().write_all(b"hello").await.unwrap();
    assert_eq!(take(&device, 5).await, b"hello");
    assert_eq!(terminate(&mut service.child).await, Some(0));
    assert!(!socket.exists());
    assert!(output_of(stopbit(["show"]).arg(capture)).await.contains("hello"));
}

#[tokio::test]
async fn a_mistake_at_the_start_is_an_error() {
    let (served, device) = Served::start("").await;
    output_of(stopbit(["serve", "--check"]).arg(&served.file)).await;
    assert!(complaint_of(stopbit(["serve"]).arg(device.path())).await.contains("add --listen"));
    let taken =
        complaint_of(&mut stopbit(["serve", "/dev/null", "--listen", &served.address])).await;
    assert!(taken.contains("cannot listen on"), "{taken}");
}
