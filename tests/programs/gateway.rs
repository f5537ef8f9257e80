use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::common::program::*;
use crate::common::socket::Socket;
use crate::common::*;

/// Starts a gateway, and connects a client to each socket's bridge.
async fn start(sockets: &[Socket]) -> (Running, Vec<TcpStream>) {
    let bridges = sockets.iter().map(|socket| format!("0={}@19200,8E1", socket.path.display()));
    let mut gateway = Running::start(example("gateway").args(bridges));
    let mut lines = Vec::new();
    for _ in sockets {
        lines.push(gateway.logs("listening").await);
    }
    let mut clients = Vec::new();
    for socket in sockets {
        let line = lines.iter().find(|line| line.contains(socket.path.to_str().unwrap())).unwrap();
        let address = line.split_once("address=").unwrap().1;
        assert!(address.starts_with("127.0.0.1:"), "{address}");
        clients.push(TcpStream::connect(address).await.unwrap());
    }
    (gateway, clients)
}

async fn exchange(client: &mut TcpStream, device: &stopbit::SerialPort, byte: u8) {
    client.write_u8(byte).await.unwrap();
    assert_eq!(take(device, 1).await, [byte]);
    device.write_all(&[!byte]).await.unwrap();
    assert_eq!(soon(client.read_u8()).await.unwrap(), !byte);
}

#[tokio::test]
async fn bridges_are_separate_and_outlast_an_unplug_and_a_client() {
    let sockets = [Socket::new(), Socket::new()];
    let [first, second] = sockets.each_ref().map(Socket::plug);
    let (mut gateway, mut clients) = start(&sockets).await;
    exchange(&mut clients[0], &first, 1).await;
    assert_eq!(kernel(&*first).c_ospeed, 19_200);

    sockets[0].unplug(first);
    gateway.logs("gap in the input").await;
    exchange(&mut clients[1], &second, 2).await;
    let first = sockets[0].plug();
    exchange(&mut clients[0], &first, 3).await;

    let mut newcomer = TcpStream::connect(clients[0].peer_addr().unwrap()).await.unwrap();
    exchange(&mut newcomer, &first, 4).await;
    assert_eq!(soon(clients[0].read(&mut [0])).await.unwrap(), 0);
}

#[tokio::test]
async fn a_slow_device_holds_the_client_back_and_loses_nothing() {
    let sockets = [Socket::new()];
    let device = sockets[0].plug();
    let (gateway, mut clients) = start(&sockets).await;
    let data = noise(1, 32 << 20);
    let mut send = std::pin::pin!(clients[0].write_all(&data));
    assert!(tokio::time::timeout(ms(500), send.as_mut()).await.is_err());
    let (sent, received) = tokio::join!(send, take(&device, data.len()));
    assert!(sent.is_ok() && received == data);
    assert!(gateway.peak_memory() < 20 << 20, "it buffered the 32 MiB");
}
