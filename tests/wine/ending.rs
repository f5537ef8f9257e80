//! What becomes of a handle when its device, or the program, comes to an end.

use std::io::ErrorKind;
use std::os::windows::io::AsRawHandle;
use std::process::Stdio;

use stopbit::SerialPort;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::common::wine::Com;
use crate::common::*;
use crate::programs::expect;

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn output_outlasts_a_program_that_returns_without_draining() {
    if let Some(name) = std::env::var_os("WRITE_TO") {
        let (port, mut total) = (SerialPort::open(name, 115_200).await.unwrap(), 0);
        // The far end is not reading yet, so this leaves the port's own queue full.
        while let Ok(count) = tokio::time::timeout(ms(200), port.write(&[b'x'; 4096])).await {
            total += count.unwrap();
        }
        return eprintln!("wrote {total}");
    }
    let (com, mut writer) = (Com::new(), Command::new(std::env::current_exe().unwrap()));
    writer.args(["--ignored", "--nocapture", "output_outlasts"]).env("WRITE_TO", &com.name);
    let mut writer = writer.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(writer.stderr.take().unwrap()).lines();
    let line = soon(lines.next_line()).await.unwrap().unwrap();
    let total = line.strip_prefix("wrote ").expect(&line).parse().unwrap();
    // Time enough for a program that does not wait to end.
    let _ = tokio::time::timeout(ms(100), writer.wait()).await;
    expect(&mut com.async_far(), &vec![b'x'; total]).await;
    assert!(soon(writer.wait()).await.unwrap().success());
}

#[tokio::test]
#[ignore = "it needs `hw-tests/run wine`"]
async fn a_hang_up_takes_the_handle_away_unless_it_has_been_lent() {
    for lent in [false, true] {
        let com = Com::new();
        let port = SerialPort::open(&com.name, 9600).await.unwrap();
        let before = lent.then(|| port.as_raw_handle());
        drop(com);
        fails(soon(port.read(&mut [0])).await, ErrorKind::BrokenPipe);
        assert_eq!(Some(port.as_raw_handle()).filter(|handle| !handle.is_null()), before);
    }
}

#[test]
#[ignore = "it needs `hw-tests/run wine`"]
fn a_blocking_port_lends_its_handle_and_takes_it_along_when_it_becomes_async() {
    use std::io::Write;
    use std::os::windows::io::AsHandle;

    let mut com = Com::new();
    let port = stopbit::blocking::SerialPort::open(&com.name, 9600).unwrap();
    let handle = port.as_handle().as_raw_handle();
    assert!(!handle.is_null() && handle == port.as_raw_handle());
    let port = port.into_async().unwrap();
    assert_eq!(port.as_raw_handle(), handle);
    com.far.write_all(b"!").unwrap();
    assert_eq!(runtime().block_on(take(&port, 1)), b"!");
}
