//! A tour of stopbit that needs no hardware: a pty or a simulated cable plays the device.
//!
//!     cargo run --example loopback

use std::io;
use std::time::Duration;

use stopbit::{Builder, SerialPort, StopBits, XonXoff};
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

const XON: u8 = 0x11;
const XOFF: u8 = 0x13;

/// Returns the port and the device's end of it. Dropping that hangs the port up.
#[cfg(unix)]
async fn connect(options: &Builder) -> io::Result<(SerialPort, stopbit::Pty, ())> {
    let device = stopbit::Pty::new()?;
    let port = match options.open(device.path()).await {
        // Some systems, such as WSL 1 and qemu-user, have only the standard speeds.
        Err(error) if error.kind() == io::ErrorKind::Unsupported => {
            options.clone().baud_rate(230_400).open(device.path()).await
        }
        port => port,
    };
    Ok((port?, device, ()))
}

/// Where there are no ptys, with the feature `sim`. Here it is dropping the cable that hangs up.
#[cfg(not(unix))]
async fn connect(options: &Builder) -> io::Result<(SerialPort, SerialPort, stopbit::sim::Cable)> {
    let cable = stopbit::sim::Cable::new();
    let device = options.clone().xon_xoff(XonXoff::Off).open(cable.b().path()).await?;
    Ok((options.open(cable.a().path()).await?, device, cable))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> io::Result<()> {
    let mut options = SerialPort::builder();
    options.baud_rate(250_000).stop_bits(StopBits::Two).xon_xoff(XonXoff::Output);
    let (mut port, mut device, cable) = connect(&options).await?;
    println!("opened {}; it holds {}", port.path().display(), port.settings()?);

    let mut word = [0; 4];
    port.write_all(b"ping").await?;
    device.read_exact(&mut word).await?;
    println!("exchange: the device read \"{}\"", word.escape_ascii());
    device.write_all(b"pong").await?;
    port.read_exact(&mut word).await?;
    println!("exchange: the port read \"{}\"", word.escape_ascii());

    // Once the byte behind the XOFF has been read, the port has acted on the XOFF.
    device.write_all(&[XOFF, b'.']).await?;
    port.read_u8().await?;
    let mut sending = Box::pin(async {
        port.write_all(b"more").await?;
        // A Mac's pty takes the write, so what shows the pause is that nothing arrives.
        SerialPort::read(&device, &mut word[..1]).await.map(drop)
    });
    match timeout(Duration::from_millis(100), &mut sending).await {
        Ok(sent) => return sent.and(Err(io::Error::other("XOFF did not hold the output"))),
        Err(_) => println!("flow control: after XOFF, sending waited and was timed out"),
    }
    device.write_all(&[XON]).await?;
    sending.await?;
    device.read_exact(&mut word[1..]).await?;
    println!("flow control: after XON, the device read \"{}\"", word.escape_ascii());

    port.drain().await?;
    println!("drain: done, with {} bytes queued", port.output_queued()?);

    drop((device, cable));
    match port.read(&mut word).await {
        Ok(count) => println!("hang-up: a read still gave {count} bytes"),
        Err(error) => println!("hang-up: {:?}: {error}", error.kind()),
    }
    port.close().await
}
