//! The contenders on a COM port of Wine's.

use std::net::TcpStream;

use crate::common::wine::Com;
use crate::contenders::Port;

pub const NAMES: [&str; 2] = ["stopbit", "tokio-serial"];
pub const ROUNDS: usize = 30;

pub type Far = TcpStream;

/// A COM port whose far end is a blocking socket.
pub struct Line {
    pub far: Far,
    com: Com,
}

impl Line {
    pub fn new() -> Self {
        let com = Com::new();
        Self { far: com.far.try_clone().unwrap(), com }
    }

    pub async fn open(&self, contender: usize) -> Box<dyn Port> {
        // A read of the last contender's that is still pending would take this one's bytes.
        crate::common::eventually("the port is closed", || self.com.handles() == 0).await;
        match contender {
            0 => Box::new(stopbit::SerialPort::open(&self.com.name, 115_200).await.unwrap()),
            _ => {
                let options = tokio_serial::new(&self.com.name, 115_200);
                Box::new(tokio_serial::SerialStream::open(&options).unwrap())
            }
        }
    }
}
