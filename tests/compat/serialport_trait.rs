//! Code that knows only `Box<dyn serialport::SerialPort>`.

use std::io::ErrorKind;
use std::time::Duration;

use serialport::{ClearBuffer, DataBits, FlowControl, Parity, SerialPort, StopBits};
use stopbit::Event;

use crate::common::*;
use crate::ends::{Link, SPEED, on_a_thread};

/// Talks to a bootloader as a flashing tool does: it throws stale input away, times out on
/// silence, and reads on a second thread while it sends an image.
fn flash(mut port: Box<dyn SerialPort>, image: &[u8]) -> serialport::Result<Vec<u8>> {
    while port.bytes_to_read()? < 5 {
        std::thread::sleep(ms(1));
    }
    port.clear(ClearBuffer::Input)?;
    port.set_timeout(ms(10))?;
    assert_eq!(port.read(&mut [0]).unwrap_err().kind(), ErrorKind::TimedOut);
    port.set_timeout(DEADLINE)?;
    port.write_all(b"SYNC")?;
    port.flush()?;
    port.read_exact(&mut [0; 2])?;
    assert_eq!((port.baud_rate()?, port.bytes_to_write()?), (SPEED, 0));
    let (mut reader, mut read_back) = (port.try_clone()?, vec![0; image.len()]);
    assert_eq!(reader.timeout(), DEADLINE);
    std::thread::scope(|scope| {
        let reading = scope.spawn(|| reader.read_exact(&mut read_back));
        port.write_all(image).and(reading.join().unwrap())
    })?;
    Ok(read_back)
}

async fn flashes(link: &Link, port: Box<dyn SerialPort>) {
    assert_eq!(port.name().as_deref(), link.path.to_str());
    link.device.write_all(b"stale").await.unwrap();
    let tool = on_a_thread(|| flash(port, &noise(1, 3000)));
    assert_eq!(take(&link.device, 4).await, b"SYNC");
    link.device.write_all(b"OK").await.unwrap();
    let image = take(&link.device, 3000).await;
    link.device.write_all(&image).await.unwrap();
    assert!(tool.await.unwrap() == noise(1, 3000));
}

#[tokio::test]
async fn a_flashing_tool_runs_on_every_kind_of_port() {
    for link in Link::all().await {
        flashes(&link, Box::new(link.open_blocking().await)).await;
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_same_tool_runs_on_serialports_own_port() {
    let link = Link::pty().await;
    flashes(&link, serialport::new(link.path.to_str().unwrap(), SPEED).open().unwrap()).await;
}

#[tokio::test]
async fn settings_lines_and_breaks_reach_the_far_end_of_a_cable_and_of_a_server() {
    for link in [Link::cable().await, Link::server().await] {
        let mut port: Box<dyn SerialPort> = Box::new(link.open_blocking().await);
        set(&link.device, "57600 7O2 errors=report breaks=report").await;
        link.device.set_dtr_rts(false, true).await.unwrap();
        let driver = on_a_thread(move || {
            assert_eq!(port.timeout(), Duration::MAX);
            port.set_baud_rate(57_600)?;
            port.set_data_bits(DataBits::Seven)?;
            port.set_parity(Parity::Odd)?;
            port.set_stop_bits(StopBits::Two)?;
            let framing = (port.baud_rate()?, port.data_bits()?, port.parity()?, port.stop_bits()?);
            assert_eq!(framing, (57_600, DataBits::Seven, Parity::Odd, StopBits::Two));
            for flow in [FlowControl::Hardware, FlowControl::Software, FlowControl::None] {
                port.set_flow_control(flow)?;
                assert_eq!(port.flow_control()?, flow);
            }
            while !port.read_clear_to_send()? || port.read_data_set_ready()? {
                std::thread::sleep(ms(1));
            }
            assert!(!port.read_carrier_detect()? && !port.read_ring_indicator()?);
            port.write_data_terminal_ready(true)?;
            port.write_request_to_send(false)?;
            port.write_all(b"a")?;
            port.set_break()?;
            std::thread::sleep(ms(5));
            port.clear_break()?;
            serialport::Result::Ok(port)
        });
        let _port = driver.await.unwrap();
        assert_eq!(take(&link.device, 1).await, b"a");
        assert_eq!(soon(link.device.read_event(&mut [0])).await.unwrap(), Event::Break);
        let lines = link.device.modem_lines().await.unwrap();
        assert_eq!((lines.dsr, lines.cts), (true, false));
    }
}

#[tokio::test]
async fn turning_parity_on_has_it_checked_as_serialport_does() {
    let link = Link::cable().await;
    let mut port: Box<dyn SerialPort> = Box::new(link.open_blocking().await);
    port.set_parity(Parity::Even).unwrap();
    set(&link.device, &format!("{SPEED} 8O1")).await;
    link.device.write_all(b"x").await.unwrap();
    let read = on_a_thread(move || {
        let mut byte = [1];
        port.read_exact(&mut byte).map(|()| byte)
    });
    assert_eq!(read.await.unwrap(), [0]);
}

#[tokio::test]
async fn errors_have_the_kinds_that_serialport_documents() {
    let link = Link::cable().await;
    let port = link.open_blocking().await;
    port.configure(&"9600 8M1".parse().unwrap(), stopbit::When::Now).unwrap();
    let mut port: Box<dyn SerialPort> = Box::new(port);
    assert_eq!(port.parity().unwrap_err().kind(), serialport::ErrorKind::Unknown);
    assert_eq!(port.set_baud_rate(0).unwrap_err().kind(), serialport::ErrorKind::InvalidInput);
    drop(link);
    assert_eq!(port.read_clear_to_send().unwrap_err().kind(), serialport::ErrorKind::NoDevice);
    assert_eq!(port.read(&mut [0]).unwrap_err().kind(), ErrorKind::BrokenPipe);
}
