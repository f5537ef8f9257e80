//! `gateway --rfc2217`, on ptys.

use std::io::ErrorKind::*;

use stopbit::SerialPort;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::common::program::*;
use crate::common::socket::Socket;
use crate::common::*;
use crate::script::*;

async fn start(socket: &Socket) -> (Running, String) {
    let bridge = format!("0={}@19200", socket.path.display());
    let mut gateway = Running::start(example("gateway").args(["--rfc2217", &bridge]));
    let listening = gateway.logs("listening").await;
    let address = listening.split_once("address=").unwrap().1;
    assert!(address.starts_with("127.0.0.1:"), "{address}");
    (gateway, format!("rfc2217://{address}"))
}

async fn exchange(client: &SerialPort, device: &SerialPort) {
    for (from, to) in [(client, device), (device, client)] {
        from.write_all(b"\xff\r\0").await.unwrap();
        assert_eq!(take(to, 3).await, b"\xff\r\0");
    }
}

#[tokio::test]
async fn a_new_client_replaces_the_old_one_and_finds_none_of_its_settings() {
    let socket = Socket::new();
    let device = socket.plug();
    let (_gateway, url) = start(&socket).await;
    let old = soon(allowed().baud_rate(57_600).open(&url)).await.unwrap();
    assert_eq!(kernel(&*device).c_ospeed, 57_600);
    exchange(&old, &device).await;

    let new = soon(allowed().keep_settings(true).open(&url)).await.unwrap();
    assert_eq!(new.settings().unwrap().baud_rate, 19_200);
    exchange(&new, &device).await;
    fails(soon(old.read(&mut [0])).await, BrokenPipe);
}

#[tokio::test]
async fn a_newcomer_is_told_that_the_last_clients_output_is_still_going_out() {
    let socket = Socket::new();
    let device = socket.plug();
    let (mut gateway, url) = start(&socket).await;
    // More than the pty holds.
    let (mut old, data) = (TcpStream::connect(&url[10..]).await.unwrap(), vec![b'.'; 100_000]);
    old.write_all(&data).await.unwrap();
    queued(&device, 1).await;
    says(fails(soon(allowed().open(&url)).await, ResourceBusy), &["still being sent"]);
    assert!(take(&device, data.len()).await == data);
    gateway.logs("client gone").await;
    exchange(&soon(allowed().open(&url)).await.unwrap(), &device).await;
}

#[tokio::test]
async fn an_unplug_reaches_the_client_which_can_wait_for_the_device() {
    let socket = Socket::new();
    let device = socket.plug();
    let (mut gateway, url) = start(&socket).await;
    let selector: stopbit::discovery::Selector = url.parse().unwrap();
    let mut reconnector = stopbit::reconnect::Reconnector::new(selector, &allowed());
    let client = soon(reconnector.connect()).await.unwrap();
    exchange(&client, &device).await;

    socket.unplug(device);
    fails(soon(client.read(&mut [0])).await, BrokenPipe);
    gateway.logs("gap in the input").await;
    says(fails(soon(allowed().open(&url)).await, ResourceBusy), &["The device is away"]);
    let device = socket.plug();
    exchange(&soon(reconnector.connect()).await.unwrap(), &device).await;
}
