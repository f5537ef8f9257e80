//! The blocking port beside the serialport crate's.

use std::io::{Read, Write};
use std::time::{Duration, Instant};

use crate::contenders::Line;
use crate::report::compare;

const TRIPS: usize = 200;
const TIMEOUT: Duration = Duration::from_secs(10);

/// Returns the µs of one round trip.
fn measure(mut port: impl Read + Write, line: &Line) -> f64 {
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let (mut far, mut buf) = (&line.far, [0; 16]);
            for _ in 0..TRIPS {
                far.read_exact(&mut buf).unwrap();
                far.write_all(&buf).unwrap();
            }
        });
        let (mut buf, started) = ([0x55; 16], Instant::now());
        for _ in 0..TRIPS {
            port.write_all(&buf).unwrap();
            port.read_exact(&mut buf).unwrap();
        }
        started.elapsed().as_secs_f64() * 1e6 / TRIPS as f64
    })
}

pub fn round_trip() {
    let line = Line::new();
    compare(["Blocking 16-byte round trip, µs"], 400, &["stopbit", "serialport"], |entrant| {
        if entrant == 0 {
            let port = stopbit::blocking::SerialPort::open(&line.path, 115_200).unwrap();
            port.set_read_timeout(Some(TIMEOUT)).unwrap();
            [measure(port, &line)]
        } else {
            let options = serialport::new(line.path.to_str().unwrap(), 115_200).timeout(TIMEOUT);
            [measure(options.open().unwrap(), &line)]
        }
    });
}
