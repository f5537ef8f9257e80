//! Creating, replacing and rolling over.

use std::fs;
use std::io::ErrorKind;

use stopbit::capture::{Capture, Options};
use tokio::time::{Instant, sleep};

use crate::common::*;
use crate::*;

#[tokio::test(start_paused = true)]
async fn an_existing_file_is_replaced_and_a_paused_clock_stands_still_meanwhile() {
    let ((_cable, port, _device), (_folder, path)) = (pair("9600").await, scratch());
    fs::write(&path, vec![b'x'; 10_000]).unwrap();
    let start = Instant::now();
    soon(soon(port.capture_to(&path)).await.unwrap().finish()).await.unwrap();
    assert_eq!(start.elapsed(), ms(0));
    assert_eq!(kinds_in(&path)[0], Kind::Port(port.path().into()));
}

#[cfg(unix)]
#[tokio::test]
async fn only_the_owner_can_read_it_whatever_was_there() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    let (folder, path) = scratch();
    let [old, hard_link, target, link] =
        ["old", "hard", "target", "link"].map(|it| folder.path().join(it));
    for existing in [&old, &target] {
        fs::write(existing, "public").unwrap();
        fs::set_permissions(existing, fs::Permissions::from_mode(0o666)).unwrap();
    }
    fs::hard_link(&old, &hard_link).unwrap();
    symlink(&target, &link).unwrap();
    for path in [&path, &old, &link] {
        Capture::create(path).await.unwrap().finish().await.unwrap();
        assert_eq!((mode(path), kinds_in(path)), (0o600, vec![]), "{path:?}");
    }
    assert_eq!(fs::read(hard_link).unwrap(), b"public");
    assert!(link.is_symlink());
}

#[tokio::test]
async fn a_path_or_a_size_that_cannot_work_is_refused_at_once() {
    let (folder, path) = scratch();
    let error = fails(Capture::create(path.join("deeper")).await, ErrorKind::NotFound);
    assert!(error.to_string().contains("deeper: cannot create the capture"), "{error}");
    Capture::create(folder.path()).await.unwrap_err();
    fails(Options::new().roll_over(10, 1).create(&path).await, ErrorKind::InvalidInput);
    fails(Options::new().roll_over(9999, 1).create(folder.path()).await, ErrorKind::InvalidInput);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[tokio::test(start_paused = true)]
async fn it_rolls_over_to_files_that_are_each_complete_and_keeps_the_last_few() {
    for older_files in [0, 3, usize::MAX] {
        let ((_cable, port, _device), (folder, path)) = (pair("1000000 8E1").await, scratch());
        let capture = Options::new().roll_over(2000, older_files).create(&path).await.unwrap();
        capture.attach(&port).await.unwrap();
        let data = noise(1, 10_000);
        for piece in data[..4000].chunks(100).chain([&data[4000..]]) {
            port.write_all(piece).await.unwrap();
            sleep(ms(50)).await;
        }
        capture.finish().await.unwrap();

        let count = fs::read_dir(folder.path()).unwrap().count();
        assert!(if older_files < 10 { count == older_files + 1 } else { count > 5 }, "{count}");
        let older = (1..count).rev().map(|age| folder.path().join(format!("bus.{age}.pcapng")));
        let mut kept = Vec::new();
        for file in older.chain([path]) {
            let kinds = kinds_in(&file);
            assert!(fs::metadata(&file).unwrap().len() <= 2000);
            assert_eq!(kinds[1], Kind::Settings(port.settings().unwrap()), "{file:?}");
            kept.extend(sent(&kinds));
        }
        assert!(!kept.is_empty() && data.ends_with(&kept));
        assert_eq!(kept.len() == data.len(), older_files == usize::MAX);
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_that_rolls_over_keeps_the_last_runs_file() {
    let ((_cable, port, _device), (folder, path)) = (pair("9600").await, scratch());
    for run in ["first", "second"] {
        let capture = Options::new().roll_over(1 << 20, 2).create(&path).await.unwrap();
        capture.attach(&port).await.unwrap();
        port.write_all(run.as_bytes()).await.unwrap();
        capture.finish().await.unwrap();
    }
    assert_eq!(sent(&kinds_in(&folder.path().join("bus.1.pcapng"))), b"first");
    assert_eq!(sent(&kinds_in(&path)), b"second");
}

/// What is in the file while the capture runs is what a crash would leave.
#[tokio::test]
async fn a_packet_that_is_still_growing_is_in_the_file_already() {
    let ((_cable, port, _device), (_folder, path)) = (pair("50").await, scratch());
    let capture = Options::new().packet_gap(DEADLINE).create(&path).await.unwrap();
    capture.attach(&port).await.unwrap();
    let on_disk = || Vec::from_iter(Reader::open(&path).unwrap().flatten().map(|it| it.kind));
    for (part, so_far) in [("one", "one"), (", two", "one, two")] {
        port.write_all(part.as_bytes()).await.unwrap();
        eventually("it is written", || sent(&on_disk()) == so_far.as_bytes()).await;
    }
    port.write_all(b", three").await.unwrap();
    drop(capture);
    eventually("a drop completes it", || sent(&on_disk()) == b"one, two, three").await;
}
