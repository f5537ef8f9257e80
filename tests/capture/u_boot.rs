//! A session with real U-Boot, replayed to the same code on a simulated cable.

use std::io;
use std::time::Duration;

use stopbit::dialog::Console;
use stopbit::sim::Script;

use crate::common::u_boot::UBoot;
use crate::common::*;
use crate::*;

/// The code under test. It stops the boot, and returns what each command printed.
async fn provision(port: SerialPort, name: &str) -> io::Result<Vec<Vec<u8>>> {
    let mut console = Console::new(port);
    console.expect(["stop autoboot:"], DEADLINE).await?;
    console.send(b" ").await?;
    console.expect(["\n=> "], DEADLINE).await?;
    let (set_name, mut outputs) = (format!("setenv name {name}"), Vec::new());
    for command in ["version", &set_name, "sleep 1; printenv name", "md $loadaddr 100"] {
        outputs.push(console.run(command, "\n=> ", DEADLINE).await?.to_vec());
    }
    Ok(outputs)
}

/// Runs `provision` against the capture with the clock paused, and also returns the time on it.
fn replay(path: &Path, name: &str) -> io::Result<(Vec<Vec<u8>>, Duration)> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().start_paused(true).build()?.block_on(async {
        let (_cable, port, device) = pair("115200").await;
        let (script, start) = (Script::from_capture(path)?, tokio::time::Instant::now());
        let ((), outputs) = tokio::try_join!(script.play(&device), provision(port, name))?;
        Ok((outputs, start.elapsed()))
    })
}

#[test]
#[ignore = "needs QEMU and U-Boot: hw-tests/run u-boot"]
fn a_session_replays_to_the_same_code_with_the_clock_paused() {
    let (_folder, path) = scratch();
    let live = runtime().block_on(async {
        let (_board, port) = UBoot::start();
        port.set_baud_rate(115_200).await.unwrap();
        let capture = port.capture_to(&path).await.unwrap();
        let outputs = provision(port, "one").await.unwrap();
        capture.finish().await.unwrap();
        outputs
    });
    assert!(live[0].starts_with(b"U-Boot") && live[2] == b"name=one\r\n" && live[3].len() > 4000);

    let (replayed, time) = replay(&path, "one").unwrap();
    assert_eq!(replayed, live);
    assert!(time > ms(900), "the second of `sleep 1` is missing from {time:?}");
    assert_eq!(replay(&path, "one").unwrap(), (replayed, time));

    let error = fails(replay(&path, "two"), io::ErrorKind::InvalidData).to_string();
    assert!(
        error.contains(r#""setenv name one\r""#) && error.contains(r#""setenv name two\r""#),
        "{error}"
    );
}
