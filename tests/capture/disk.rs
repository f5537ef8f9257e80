//! A disk that is slow or full, and a program that ends without `finish`.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::process::Command;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use tokio::time::sleep;

use crate::common::*;
use crate::*;

/// The path to capture to, if this is a process that `run_in_child` has started.
fn path_in_child() -> Option<PathBuf> {
    std::env::var_os("CAPTURE_PATH").map(PathBuf::from)
}

/// Runs the test `name` again in a process of its own, and returns what that captured.
fn run_in_child(name: &str) -> Vec<Kind> {
    let (_folder, path) = scratch();
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.args(["--exact", name]).env("CAPTURE_PATH", &path).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    kinds_in(&path)
}

#[tokio::test]
async fn the_end_of_the_program_completes_the_file() {
    let Some(path) = path_in_child() else {
        let kinds = run_in_child("disk::the_end_of_the_program_completes_the_file");
        return assert_eq!(sent(&kinds), b"last words");
    };
    let (_cable, port, _device) = pair("9600").await;
    let _capture = port.capture_to(path).await.unwrap();
    port.write_all(b"last words").await.unwrap();
    std::process::exit(0);
}

/// A limit on the size of files stands in for the disk: a write is cut short there, and then fails.
#[tokio::test(start_paused = true)]
async fn a_full_disk_leaves_whole_packets_and_a_marked_gap() {
    let Some(path) = path_in_child() else {
        let kinds = run_in_child("disk::a_full_disk_leaves_whole_packets_and_a_marked_gap");
        let after = kinds.rsplit(|kind| *kind == Kind::Gap).next().unwrap();
        assert!(after.iter().any(|it| matches!(it, Kind::Settings(it) if it.baud_rate == 500_000)));
        return assert!(after.len() < kinds.len() && sent(after).ends_with(b"afterwards"));
    };
    // The capture's thread inherits this, so that the signal does not end the process.
    SigSet::from(Signal::SIGXFSZ).thread_block().unwrap();
    let hard = getrlimit(Resource::RLIMIT_FSIZE).unwrap().1;
    let limit = |size| setrlimit(Resource::RLIMIT_FSIZE, size, hard).unwrap();
    let (_cable, port, device) = pair("1000000").await;
    let data = noise(2, 600);
    let talk = async || {
        for piece in data.chunks(20) {
            port.write_all(piece).await.unwrap();
            assert_eq!(take(&device, 20).await, piece);
            sleep(ms(50)).await;
        }
    };

    // The disk fills at places all over a packet, and stays full.
    for size in (1000..1080).step_by(7) {
        limit(size);
        let capture = port.capture_to(&path).await.unwrap();
        talk().await;
        let error = fails(capture.finish().await, ErrorKind::FileTooLarge);
        assert!(error.to_string().contains("records are missing"), "{error}");
        let mut reader = Reader::open(&path).unwrap();
        let kinds = Vec::from_iter(reader.by_ref().map(|record| record.unwrap().kind));
        assert!(
            !reader.is_cut_short() && sent(&kinds).len() >= 100 && data.starts_with(&sent(&kinds))
        );
        assert_eq!(kinds.iter().position(|kind| *kind == Kind::Gap), Some(kinds.len() - 1));
    }

    // Room is made again.
    let capture = port.capture_to(&path).await.unwrap();
    talk().await;
    port.set_baud_rate(500_000).await.unwrap();
    while !Reader::open(&path).unwrap().flatten().any(|record| record.kind == Kind::Gap) {
        std::thread::sleep(ms(10));
    }
    limit(hard);
    port.write_all(b"afterwards").await.unwrap();
    fails(capture.finish().await, ErrorKind::FileTooLarge);
}

/// A pipe that nobody reads stands in for the disk.
#[tokio::test]
async fn a_disk_that_stands_still_does_not_hold_the_port_up() {
    let (_folder, path) = scratch();
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let (port, device) = SerialPort::pair().unwrap();
    let pipe = std::thread::spawn({
        let path = path.clone();
        move || File::open(path).unwrap()
    });
    let capture = port.capture_to(&path).await.unwrap();
    let (mut pipe, mut file) = (pipe.join().unwrap(), vec![0; 1000]);
    let flood = async |length| {
        let data = vec![b'x'; length];
        tokio::join!(port.write_all(&data), take(&device, length)).0.unwrap();
    };
    // Once the thread has begun to write more than the pipe holds, it is stuck.
    flood(2 << 20).await;
    pipe.read_exact(&mut file).unwrap();
    flood(19 << 20).await;

    let reading = std::thread::spawn(move || pipe.read_to_end(&mut file).map(|_| file));
    let error = fails(capture.finish().await, ErrorKind::Other);
    assert!(error.to_string().contains("too slow"), "{error}");
    let file = reading.join().unwrap().unwrap();
    assert_eq!(Reader::new(&file[..]).unwrap().last().unwrap().unwrap().kind, Kind::Gap);
}
