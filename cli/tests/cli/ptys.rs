//! `pair`, `attach` and `detect`.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use nix::libc;
use nix::sys::signal::Signal;
use stopbit::{Pty, SerialPort};
use tempfile::TempDir;
use tokio::process::Child;

use crate::common::socket::Socket;
use crate::common::*;
use crate::support::*;

struct Pair {
    child: Child,
    a: PathBuf,
    b: PathBuf,
    _folder: TempDir,
}

impl Pair {
    async fn start(flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (a, b) = (folder.path().join("a"), folder.path().join("b"));
        let child = start_with_links(stopbit(["pair"]).args([&a, &b]).args(flags), &[&a, &b]).await;
        Self { child, a, b, _folder: folder }
    }
}

/// It takes no lock, which a child that another test forks would hold for a moment after its close.
async fn open(path: &Path, speed: u32) -> SerialPort {
    SerialPort::builder().baud_rate(speed).ignore_locks(true).open(path).await.unwrap()
}

#[tokio::test]
async fn a_pair_carries_every_byte_through_any_number_of_opens_and_removes_its_links() {
    let mut pair = Pair::start(&[]).await;
    for round in 0..5 {
        let (a, b, data) =
            (open(&pair.a, 9600).await, open(&pair.b, 300).await, noise(round, 50_000));
        let (sent, sent_back, at_b, at_a) = tokio::join!(
            a.write_all(&data),
            b.write_all(&data),
            take(&b, data.len()),
            take(&a, data.len())
        );
        assert!(sent.and(sent_back).is_ok() && at_a == data && at_b == data);
    }
    open(&pair.a, 9600).await.write_all(b"early").await.unwrap();
    assert_eq!(take(&open(&pair.b, 9600).await, 5).await, b"early");

    let (watcher, user) = (open_plainly(&pair.b).unwrap(), open_plainly(&pair.a).unwrap());
    ioctl(&user, libc::TIOCEXCL, 0).unwrap();
    drop((watcher, user));
    let is_free =
        || open_plainly(&pair.a).is_ok_and(|next| ioctl(&next, libc::TIOCGEXCL, 1).unwrap() == 0);
    eventually("the lock is cleared", is_free).await;

    assert_eq!(terminate(&mut pair.child).await, Some(0));
    assert!(!pair.a.is_symlink() && !pair.b.is_symlink());
}

#[tokio::test]
async fn a_pair_replaces_a_dead_link_and_nothing_else() {
    let mut pair = Pair::start(&[]).await;
    let (file, fresh) = (pair.a.with_file_name("file"), pair.a.with_file_name("fresh"));
    fs::write(&file, "precious").unwrap();
    for (taken, complaint) in
        [(&file, "something else has that name"), (&pair.a, "in use"), (&fresh, "in use")]
    {
        let (code, _, said) =
            outcome(stopbit(["pair"]).args([&fresh, taken]).spawn().unwrap()).await;
        assert!(code == Some(1) && said.contains(complaint) && !fresh.is_symlink(), "{said}");
    }
    assert_eq!(fs::read(&file).unwrap(), b"precious");

    // File times advance in ticks, and a pty must be seen to be younger than the dead links.
    tokio::time::sleep(ms(20)).await;
    pair.child.kill().await.unwrap();
    let mut next = program::Running::start(stopbit(["pair"]).args([&pair.a, &pair.b]));
    next.logs("are connected").await;
}

#[tokio::test]
async fn on_a_wire_bytes_take_their_time_and_a_wrong_speed_garbles_them() {
    let pair = Pair::start(&["--wire"]).await;
    let (a, b) = (open(&pair.a, 4800).await, open(&pair.b, 4800).await);
    let (start, data) = (Instant::now(), noise(1, 120));
    a.write_all(&data).await.unwrap();
    assert_eq!(take(&b, data.len()).await, data);
    assert!(start.elapsed() >= ms(250));

    b.set_baud_rate(9600).await.unwrap();
    a.write_all(&[0xff]).await.unwrap();
    assert_eq!(take(&b, 1).await, [0xfe]);
}

#[tokio::test]
async fn on_a_wire_the_receivers_new_speed_is_in_force_for_the_first_byte() {
    let pair = Pair::start(&["--wire"]).await;
    let (a, b) = (open(&pair.a, 9600).await, open(&pair.b, 9600).await);
    for speed in [115_200, 921_600].repeat(5) {
        // Stopped, it learns of both changes and of the bytes at the same moment.
        send_signal(&pair.child, Signal::SIGSTOP);
        a.set_baud_rate(speed).await.unwrap();
        b.set_baud_rate(speed).await.unwrap();
        a.write_all(b"hello").await.unwrap();
        send_signal(&pair.child, Signal::SIGCONT);
        assert_eq!(take(&b, 5).await, b"hello");
    }
}

#[tokio::test]
async fn the_noise_on_a_wire_follows_from_its_seed() {
    let receive = async |seed: &str| {
        let pair =
            Pair::start(&["--wire", "--settings", "115200", "--noise", "0.01", "--seed", seed])
                .await;
        let (a, b) = (open(&pair.a, 115_200).await, open(&pair.b, 115_200).await);
        a.write_all(&[b'a'; 600]).await.unwrap();
        take(&b, 400).await
    };
    let (first, again, other) = tokio::join!(receive("7"), receive("7"), receive("8"));
    assert!(first == again && first != other && first != [b'a'; 400]);
}

#[tokio::test]
async fn attach_follows_its_user_and_sends_all_before_it_ends() {
    let (device, folder) = (Pty::new().unwrap(), tempfile::tempdir().unwrap());
    let link = folder.path().join("link");
    let child = start_with_links(stopbit(["attach"]).arg(device.path()).arg(&link), &[&link]).await;
    let user = open(&link, 1200).await;
    eventually("it has followed", || kernel(&*device).c_ospeed == 1200).await;
    set(&user, "250000 8N2 rtscts icrnl").await;
    user.write_all(b"?").await.unwrap();
    assert_eq!(take(&device, 1).await, b"?");
    assert!(device.settings().unwrap().to_string().starts_with("250000 8N2 rtscts"));
    assert!(!device.settings().unwrap().input_cr_to_nl);
    device.write_all(b"!\r").await.unwrap();
    assert_eq!(take(&user, 2).await, b"!\n");

    let data = noise(1, 50_000);
    soon(user.write_all(&data)).await.unwrap();
    send_signal(&child, Signal::SIGTERM);
    assert!(take(&device, data.len()).await == data);
    assert_eq!(outcome(child).await.0, Some(0));
    assert!(!link.is_symlink());
}

#[tokio::test]
async fn attach_passes_a_hang_up_on_unless_it_is_to_reconnect() {
    let socket = Socket::new();
    let link = socket.path.with_file_name("link");
    let device = socket.plug();
    let child = start_with_links(stopbit(["attach"]).args([&socket.path, &link]), &[&link]).await;
    let user = open(&link, 9600).await;
    socket.unplug(device);
    soon(user.disconnected()).await;
    assert_eq!(outcome(child).await.0, Some(1));

    let device = socket.plug();
    let mut attach =
        program::Running::start(stopbit(["attach", "--reconnect"]).args([&socket.path, &link]));
    attach.logs("connected to").await;
    let user = open(&link, 2400).await;
    socket.unplug(device);
    attach.logs("disconnected").await;
    user.write_all(b"stale").await.unwrap();
    let device = socket.plug();
    attach.logs("5 bytes were not sent").await;
    user.write_all(b"fresh").await.unwrap();
    assert_eq!(take(&device, 5).await, b"fresh");
    assert_eq!(kernel(&*device).c_ospeed, 2400);
}

async fn detect_while(device: &SerialPort, path: &Path) -> (Option<i32>, Vec<u8>, String) {
    let talk = async {
        loop {
            device.write_all(b"The quick brown fox jumps over the lazy dog\r\n").await.unwrap();
            tokio::time::sleep(ms(20)).await;
        }
    };
    tokio::select! {
        never = talk => never,
        ended = outcome(stopbit(["detect"]).arg(path).spawn().unwrap()) => ended,
    }
}

#[tokio::test]
async fn detect_finds_the_speed_on_a_wire_and_sends_nothing() {
    let pair = Pair::start(&["--wire"]).await;
    let device = open(&pair.a, 57_600).await;
    let (code, printed, said) = detect_while(&device, &pair.b).await;
    assert_eq!((code, &printed[..]), (Some(0), &b"57600 8N1\n"[..]), "{said}");
    assert_eq!(device.input_queued().unwrap(), 0);
    assert_eq!(kernel(&open_plainly(&pair.b).unwrap()).c_ospeed, 9600);
}

#[tokio::test]
async fn detect_is_unsure_where_the_speed_makes_no_difference() {
    let device = Pty::new().unwrap();
    let (code, _, said) = detect_while(&device, device.path()).await;
    assert!(code == Some(3) && said.contains("unsure") && said.contains("no difference"), "{said}");
}

#[tokio::test]
async fn detect_can_ask_a_device_that_only_answers() {
    let pair = Pair::start(&["--wire"]).await;
    let device = open(&pair.a, 19_200).await;
    let answer = async {
        loop {
            take_through(&device, "AT\r").await;
            device.write_all(b"\r\nModem 12, ready\r\n").await.unwrap();
        }
    };
    let mut detect = stopbit(["detect", "--send", r"AT\r", "--speeds", "19200"]);
    let (code, printed, said) = tokio::select! {
        never = answer => never,
        ended = outcome(detect.arg(&pair.b).spawn().unwrap()) => ended,
    };
    assert_eq!((code, &printed[..]), (Some(0), &b"19200 8N1\n"[..]), "{said}");
}
