//! A user's program: the main job of each feature. It prints the name of each one that it has done.

use std::error::Error;

use stopbit::{Pty, SerialPort};
use tokio::io::AsyncReadExt;

type Outcome = Result<(), Box<dyn Error>>;

async fn carries(from: &SerialPort, to: &mut (impl AsyncReadExt + Unpin)) -> Outcome {
    from.write_all(b"hello").await?;
    let mut received = [0; 5];
    to.read_exact(&mut received).await?;
    assert_eq!(&received, b"hello");
    Ok(())
}

async fn default() -> Outcome {
    let mut device = Pty::new()?;
    carries(&SerialPort::open(device.path(), 9600).await?, &mut device).await
}

#[cfg(feature = "blocking")]
async fn blocking() -> Outcome {
    let device = Pty::new()?;
    let path = device.path().to_owned();
    let port = std::thread::spawn(move || {
        let mut port = stopbit::blocking::SerialPort::open(path, 9600)?;
        std::io::Write::write_all(&mut port, b"!").map(|()| port)
    });
    let _port = port.join().unwrap()?;
    assert_eq!({ device }.read_u8().await?, b'!');
    Ok(())
}

#[cfg(feature = "capture")]
async fn capture() -> Outcome {
    use stopbit::capture::{Reader, Table};

    let (port, mut device) = SerialPort::pair()?;
    let capture = port.capture_to("port.pcapng").await?;
    carries(&port, &mut device).await?;
    capture.finish().await?;
    let (mut table, mut text) = (Table::new(), String::new());
    for record in Reader::open("port.pcapng")? {
        text += &table.rows(&record?).to_string();
    }
    assert!(text.contains("hello"), "{text}");
    Ok(())
}

#[cfg(feature = "codec")]
async fn codec() -> Outcome {
    use tokio_util::codec::Decoder;

    let line = stopbit::codec::LineCodec::new().decode(&mut "OK\r\n".into())?;
    assert_eq!(line, Some(Ok("OK".into())));
    Ok(())
}

#[cfg(feature = "dialog")]
async fn dialog() -> Outcome {
    let (port, device) = SerialPort::pair()?;
    device.write_all(b"hello\n=> ").await?;
    let limit = std::time::Duration::from_secs(30);
    let found = stopbit::dialog::Console::new(port).expect(["\n=> "], limit).await?;
    assert_eq!(found.before, "hello");
    Ok(())
}

#[cfg(feature = "regex")]
async fn regex() -> Outcome {
    let mut console = stopbit::dialog::Console::new(tokio::io::join(&b"T=21\r"[..], Vec::new()));
    let pattern = stopbit::dialog::Pattern::regex(r"=(\d+)\r")?;
    let found = console.expect([pattern], std::time::Duration::from_secs(30)).await?;
    assert_eq!(found.group(1).unwrap(), "21");
    Ok(())
}

#[cfg(feature = "discovery")]
async fn discovery() -> Outcome {
    for port in stopbit::discovery::list().await? {
        assert!(port.path.exists());
    }
    let absent: stopbit::discovery::Selector = "ffff:ffff:none".parse()?;
    assert_eq!(absent.find().await.unwrap_err().kind(), std::io::ErrorKind::NotFound);
    Ok(())
}

/// Sends a byte through one version of embedded-io's traits, blocking or async.
#[allow(unused_macros)]
macro_rules! embedded {
    ($traits:ident, $open:path $(, $await:tt)?) => {{
        let mut device = Pty::new()?;
        let mut port = $open(device.path(), 9600)$(.$await)??;
        $traits::Write::write_all(&mut port, b"!")$(.$await)??;
        assert_eq!(device.read_u8().await?, b'!');
        assert!(!$traits::ReadReady::read_ready(&mut port)?);
        Ok(())
    }};
}

#[cfg(feature = "embedded-io-06")]
async fn embedded_06() -> Outcome {
    embedded!(io06, stopbit::blocking::SerialPort::open)
}

#[cfg(feature = "embedded-io-07")]
async fn embedded_07() -> Outcome {
    embedded!(io07, stopbit::blocking::SerialPort::open)
}

#[cfg(feature = "embedded-io-async-06")]
async fn embedded_async_06() -> Outcome {
    embedded!(async06, SerialPort::open, await)
}

#[cfg(feature = "embedded-io-async-07")]
async fn embedded_async_07() -> Outcome {
    embedded!(async07, SerialPort::open, await)
}

#[cfg(feature = "net")]
async fn net() -> Outcome {
    let server = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("tcp://{}", server.local_addr()?);
    let port = SerialPort::builder().allow_network(true).open(url).await?;
    carries(&port, &mut server.accept().await?.0).await
}

#[cfg(feature = "reconnect")]
async fn reconnect() -> Outcome {
    let mut device = Pty::new()?;
    let mut reconnector =
        stopbit::reconnect::Reconnector::new(device.path(), &SerialPort::builder());
    carries(&reconnector.connect().await?, &mut device).await
}

#[cfg(feature = "serde")]
async fn serde() -> Outcome {
    let settings: stopbit::Settings =
        serde_json::from_str(r#"{ "baud_rate": 300, "parity": "E" }"#)?;
    assert_eq!(settings.to_string(), "300 8E1");
    Ok(())
}

#[cfg(feature = "serialport-4")]
async fn serialport_4() -> Outcome {
    let mut device = Pty::new()?;
    let mut port: Box<dyn serialport::SerialPort> =
        Box::new(stopbit::blocking::SerialPort::open(device.path(), 9600)?);
    port.write_all(b"!")?;
    assert_eq!((device.read_u8().await?, port.baud_rate()?), (b'!', 9600));
    Ok(())
}

#[cfg(feature = "sim")]
async fn sim() -> Outcome {
    let cable = stopbit::sim::Cable::new();
    let near = SerialPort::open(cable.a().path(), 9600).await?;
    carries(&near, &mut SerialPort::open(cable.b().path(), 9600).await?).await
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    macro_rules! run {
        ($($feature:literal $job:ident),*) => {$(
            #[cfg(feature = $feature)]
            {
                $job().await?;
                println!($feature);
            }
        )*};
    }
    default().await?;
    println!("default");
    run!("blocking" blocking, "codec" codec, "discovery" discovery, "net" net);
    run!("capture" capture, "dialog" dialog, "regex" regex);
    run!("embedded-io-06" embedded_06, "embedded-io-async-06" embedded_async_06);
    run!("embedded-io-07" embedded_07, "embedded-io-async-07" embedded_async_07);
    run!("serialport-4" serialport_4);
    run!("reconnect" reconnect, "serde" serde, "sim" sim);
    Ok(())
}
