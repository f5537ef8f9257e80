use stopbit::SerialPort;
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

#[tokio::test]
async fn bridges_are_separate_and_outlast_an_unplug_and_a_client() {
    let sockets = [Socket::new(), Socket::new()];
    let [first, second] = sockets.each_ref().map(Socket::plug);
    let (mut gateway, mut clients) = start(&sockets).await;
    pass_a_byte_each_way(&mut clients[0], &first, 1).await;
    assert_eq!(kernel(&*first).c_ospeed, 19_200);

    sockets[0].unplug(first);
    gateway.logs("gap in the input").await;
    pass_a_byte_each_way(&mut clients[1], &second, 2).await;
    let first = sockets[0].plug();
    pass_a_byte_each_way(&mut clients[0], &first, 3).await;

    let mut newcomer = TcpStream::connect(clients[0].peer_addr().unwrap()).await.unwrap();
    pass_a_byte_each_way(&mut newcomer, &first, 4).await;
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

/// Takes `count` bytes in small pieces, and answers each piece.
async fn take_slowly(device: &SerialPort, count: usize) -> Vec<u8> {
    let mut received = Vec::new();
    while received.len() < count {
        received.extend(take(device, (count - received.len()).min(512)).await);
        device.write_all(b"ok\r\n").await.unwrap();
        tokio::task::yield_now().await;
    }
    received
}

#[tokio::test]
async fn all_that_a_client_sent_arrives_after_it_has_closed() {
    for size in [1, 60_000, 1 << 20] {
        let sockets = [Socket::new()];
        let device = sockets[0].plug();
        let (_gateway, mut clients) = start(&sockets).await;
        let mut client = clients.remove(0);
        let data = noise(size as u64, size);
        client.write_all(&data).await.unwrap();
        drop(client);
        assert!(take_slowly(&device, size).await == data, "{size}");
    }
}

#[tokio::test]
async fn the_next_clients_bytes_come_after_all_of_the_last_ones() {
    let sockets = [Socket::new()];
    let device = sockets[0].plug();
    let (_gateway, mut clients) = start(&sockets).await;
    let (address, mut sent) = (clients[0].peer_addr().unwrap(), Vec::new());
    // More clients than may queue. Some close, some end their side, and some stay.
    for seed in 0..12 {
        let (mut client, data) = (TcpStream::connect(address).await.unwrap(), noise(seed, 30_000));
        client.write_all(&data).await.unwrap();
        sent.extend(data);
        if seed % 3 == 1 {
            client.shutdown().await.unwrap();
        }
        clients.extend((seed % 3 > 0).then_some(client));
    }
    assert!(take_slowly(&device, sent.len()).await == sent);
}

#[tokio::test]
async fn a_client_that_has_ended_its_side_still_gets_the_answer() {
    let sockets = [Socket::new()];
    let mut device = sockets[0].plug();
    let (_gateway, mut clients) = start(&sockets).await;
    clients[0].write_all(b"?").await.unwrap();
    clients[0].shutdown().await.unwrap();
    assert_eq!(take(&device, 1).await, b"?");
    device.write_all(b"!").await.unwrap();
    assert_eq!(soon(clients[0].read_u8()).await.unwrap(), b'!');
}

#[tokio::test]
async fn commands_for_an_absent_device_are_dropped_when_their_client_leaves() {
    let sockets = [Socket::new()];
    let (mut gateway, mut clients) = start(&sockets).await;
    let address = clients[0].peer_addr().unwrap();
    // Before the device has ever been there, and after an unplug.
    for _ in 0..2 {
        let mut client = clients.remove(0);
        client.write_all(b"closes").await.unwrap();
        drop(client);
        gateway.logs("dropped 6 bytes").await;

        let mut replaced = TcpStream::connect(address).await.unwrap();
        replaced.write_all(b"is replaced").await.unwrap();
        clients.push(TcpStream::connect(address).await.unwrap());
        clients[0].write_all(b"stays").await.unwrap();
        gateway.logs("dropped 11 bytes").await;

        let device = sockets[0].plug();
        assert_eq!(take(&device, 5).await, b"stays");
        sockets[0].unplug(device);
        gateway.logs("gap in the input").await;
    }
}

#[tokio::test]
async fn the_rest_of_a_departed_clients_bytes_do_not_reach_the_next_device() {
    let sockets = [Socket::new()];
    let device = sockets[0].plug();
    let (mut gateway, mut clients) = start(&sockets).await;
    let address = clients[0].peer_addr().unwrap();
    clients.remove(0).write_all(&[b'x'; 200_000]).await.unwrap();
    take(&device, 1).await;
    sockets[0].unplug(device);
    gateway.logs("dropped").await;
    let device = sockets[0].plug();
    pass_a_byte_each_way(&mut TcpStream::connect(address).await.unwrap(), &device, 1).await;
}
