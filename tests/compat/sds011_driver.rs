//! The published no_std driver `sds011-rs`, against a model of the particle sensor.

use std::io::ErrorKind;

use sds011::{Config, SDS011, SDS011Error};
use stopbit::SerialPort;

use crate::common::*;
use crate::ends::Link;

struct NoDelay;

impl embedded_hal_async::delay::DelayNs for NoDelay {
    async fn delay_ns(&mut self, _: u32) {}
}

/// Answers `count` commands of 19 bytes, each with 10 bytes in two pieces.
async fn play_sensor(device: &SerialPort, count: usize) {
    for _ in 0..count {
        let command = take(device, 19).await;
        let sum = |bytes: &[u8]| bytes.iter().fold(0, |sum: u8, byte| sum.wrapping_add(*byte));
        assert_eq!((&command[..2], command[17]), (&[0xaa, 0xb4][..], sum(&command[2..17])));
        let (kind, data) = match command[2] {
            // A measurement: 123.6 and 261.8 micrograms a cubic metre.
            4 => (0xc0, [0xd4, 0x04, 0x3a, 0x0a]),
            // The firmware's date.
            7 => (0xc5, [7, 15, 7, 10]),
            setting => (0xc5, [setting, command[3], command[4], 0]),
        };
        let body = [&data[..], &[0xa1, 0x60]].concat();
        device.write_all(&[0xaa, kind]).await.unwrap();
        device.drain().await.unwrap();
        device.write_all(&[&body[..], &[sum(&body), 0xab]].concat()).await.unwrap();
    }
}

#[tokio::test]
async fn it_measures_on_every_kind_of_port_and_reports_an_unplug() {
    for link in Link::all().await {
        // The driver owns its port, so a program that also wants the controls gives it a shared one.
        let port = link.open().await.into_shared();
        let driver = async {
            let mut sensor = SDS011::new(port, Config::default()).init(&mut NoDelay).await.unwrap();
            (sensor.measure(&mut NoDelay).await.unwrap(), sensor)
        };
        let ((measured, mut sensor), ()) = tokio::join!(soon(driver), play_sensor(&link.device, 8));
        assert_eq!((sensor.id(), sensor.version().to_string()), (0xa160, "2015.07.10".into()));
        assert_eq!((measured.pm25(), measured.pm10()), (1236, 2618));

        drop(link);
        match soon(sensor.measure(&mut NoDelay)).await {
            Err(SDS011Error::ReadError(error) | SDS011Error::WriteError(error)) => {
                assert_eq!(error.kind(), ErrorKind::BrokenPipe);
            }
            other => panic!("{other:?}"),
        }
    }
}
