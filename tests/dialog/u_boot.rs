//! The console against real U-Boot, in QEMU.

use std::process::Stdio;
use std::time::Duration;

use stopbit::dialog::{Console, Pace, Pattern};
use tokio::io::AsyncWriteExt;

use crate::common::u_boot::UBoot;
use crate::common::*;

const PROMPT: &str = "\n=> ";

#[tokio::test]
#[ignore = "needs QEMU and U-Boot: hw-tests/run u-boot"]
async fn it_is_stopped_and_its_commands_give_their_output() {
    let (_board, port) = UBoot::start();
    let mut console = Console::new(port);
    let memory = Pattern::regex(r"DRAM: +(\d+) MiB").unwrap();
    assert_eq!(console.expect([memory], DEADLINE).await.unwrap().group(1).unwrap(), "128");
    console.expect(["stop autoboot:"], DEADLINE).await.unwrap();
    console.send(b" ").await.unwrap();
    assert_eq!(console.expect([PROMPT, "panic"], DEADLINE).await.unwrap().index, 0);

    assert_eq!(console.run("setenv a '=> b'", PROMPT, DEADLINE).await.unwrap(), "");
    assert_eq!(console.run("printenv a", PROMPT, DEADLINE).await.unwrap(), "a==> b\r\n");
    // The prompt comes in the middle of a line.
    assert_eq!(console.run("echo -n abc", "=> ", DEADLINE).await.unwrap(), "abc");
    // The output of a command that timed out can still be had.
    let late = console.run("sleep 1; echo late", PROMPT, ms(1)).await;
    fails(late, std::io::ErrorKind::TimedOut);
    console.expect(["late\r\n=> "], DEADLINE).await.unwrap();
    assert_eq!(console.run("echo next", PROMPT, DEADLINE).await.unwrap(), "next\r\n");
}

/// `md` looks for Ctrl-C, and throws away whatever else has been typed.
#[tokio::test]
#[ignore = "needs QEMU and U-Boot: hw-tests/run u-boot"]
async fn a_pasted_script_of_twenty_lines_is_damaged_unless_it_is_paced() {
    let lines =
        Vec::from_iter((0..20).map(|n| format!("md $loadaddr 40; echo line {n} is whole\r")));
    let whole_lines = async |pace: Pace| {
        let (_board, port) = UBoot::at_prompt().await;
        let mut console = Console::new(port);
        console.set_pace(pace);
        console.send(lines.concat()).await.unwrap();
        console.set_pace(Pace::new());
        // Typed until U-Boot is idle enough to take it. No empty line may come first: that makes
        // U-Boot repeat `md`, which would throw this away each time.
        let mut transcript = String::new();
        soon(async {
            while !transcript.contains("\nthe end\r") {
                console.send("echo the end\r").await.unwrap();
                let more = console.read_up_to(1 << 20, ms(300)).await.unwrap();
                transcript += &String::from_utf8_lossy(&more);
            }
        })
        .await;
        let is_whole = |n: &usize| {
            transcript.contains(&lines[*n])
                && transcript.contains(&format!("\nline {n} is whole\r"))
        };
        (0..20).filter(is_whole).count()
    };
    assert_eq!(whole_lines(Pace::new().wait_for(PROMPT, DEADLINE)).await, 20);
    assert!(
        whole_lines(Pace::new()).await < 20,
        "the script needs no pacing, so it proves nothing"
    );
}

#[tokio::test]
#[ignore = "needs QEMU and U-Boot: hw-tests/run u-boot"]
async fn lrzsz_takes_the_stream_over_and_sends_a_file() {
    let (image, folder) = (noise(1, 20_000), tempfile::tempdir().unwrap());
    std::fs::write(folder.path().join("image"), &image).unwrap();
    let (_board, port) = UBoot::at_prompt().await;
    let mut console = Console::new(port);
    console.send("loady $loadaddr\r").await.unwrap();
    console.expect(["bps...\r\n"], DEADLINE).await.unwrap();

    let mut sb = tokio::process::Command::new("sb");
    sb.args(["-k", "-q", "image"]).current_dir(&folder).kill_on_drop(true);
    let mut sb = sb.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("install lrzsz");
    let (mut to_sb, mut from_sb) = (sb.stdin.take().unwrap(), sb.stdout.take().unwrap());
    let (mut heard, mut said) = tokio::io::split(&mut console);
    let relay = async {
        tokio::select! {
            sent = tokio::io::copy(&mut from_sb, &mut said) => assert!(sent.unwrap() > 20_000),
            // This fails only when sb has ended.
            _ = tokio::io::copy(&mut heard, &mut to_sb) => {}
        }
        said.flush().await.unwrap();
    };
    tokio::time::timeout(Duration::from_secs(120), relay).await.expect("the transfer hung");
    assert!(soon(sb.wait()).await.unwrap().success());

    // U-Boot empties its input after a transfer, and its prompt may have gone to sb.
    soon(async { while console.run("true", PROMPT, ms(500)).await.is_err() {} }).await;
    let output = console.run("crc32 $loadaddr $filesize", PROMPT, DEADLINE).await.unwrap();
    let crc = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&image);
    assert!(output.ends_with(format!("==> {crc:08x}\r\n").as_bytes()), "{output:?}");
}
