//! A tour of stopbit that needs no hardware: a pty plays the device.
//!
//!     cargo run --example loopback

use std::io;
use std::time::Duration;

use stopbit::{Pty, SerialPort, StopBits, XonXoff};
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

const XON: u8 = 0x11;
const XOFF: u8 = 0x13;

#[tokio::main(flavor = "current_thread")]
async fn main() -> io::Result<()> {
    let mut device = Pty::new()?;
    let mut port = SerialPort::builder()
        .baud_rate(250_000)
        .stop_bits(StopBits::Two)
        .xon_xoff(XonXoff::Output)
        .open(device.path())
        .await?;
    println!("opened {}; the kernel holds {}", port.path().display(), port.settings()?);

    let mut word = [0; 4];
    port.write_all(b"ping").await?;
    device.read_exact(&mut word).await?;
    println!("exchange: the device read \"{}\"", word.escape_ascii());
    device.write_all(b"pong").await?;
    port.read_exact(&mut word).await?;
    println!("exchange: the port read \"{}\"", word.escape_ascii());

    // Once the byte behind the XOFF has been read, the kernel has acted on the XOFF.
    device.write_all(&[XOFF, b'.']).await?;
    port.read_u8().await?;
    match timeout(Duration::from_millis(100), port.write(b"wait")).await {
        Ok(written) => println!("flow control: after XOFF, {} bytes were queued", written?),
        Err(_) => println!("flow control: after XOFF, a write waited and was timed out"),
    }
    device.write_all(&[XON]).await?;
    port.write_all(b"more").await?;
    device.read_exact(&mut word).await?;
    println!("flow control: after XON, the device read \"{}\"", word.escape_ascii());

    port.drain().await?;
    println!("drain: done, with {} bytes queued", port.output_queued()?);

    drop(device);
    match port.read(&mut word).await {
        Ok(count) => println!("hang-up: a read still gave {count} bytes"),
        Err(error) => println!("hang-up: {:?}: {error}", error.kind()),
    }
    port.close().await
}
