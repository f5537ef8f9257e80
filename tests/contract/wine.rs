//! The rig of Wine's COM ports: each is a pty, and a socket leads to its master.

use std::path::PathBuf;

use async_trait::async_trait;
use stopbit::SerialPort;
use tokio::net::TcpStream;

use crate::common::wine::{ABSENT, Com, cables};
use crate::suite::{Device, End, Need, Rig};

pub struct Wine;

#[async_trait(?Send)]
impl Rig for Wine {
    fn name(&self) -> &str {
        "wine"
    }

    fn absent(&self) -> Option<&str> {
        cables().is_none().then_some(ABSENT)
    }

    fn lacks(&self, need: Need) -> Option<&str> {
        use Need::*;
        match need {
            Pair | Locks | Speed | Memory | EarlyInput | NoWire | NoLines => None,
            Breaks | Clog | Unplug | LastOutput => None,
            Sharing => Some("Windows gives a COM port to one handle at a time"),
            Hupcl => Some("Windows has no HUPCL"),
            Rs485 => Some("Wine has no RTS_CONTROL_TOGGLE"),
            Flow => Some("Wine does not act on SETXOFF"),
            Refusal | BreakWitness | Pace => Some("Wine's port is a pty, which has no wire"),
            Outputs | Inputs => Some("Wine's port is a pty, which has no modem lines"),
            Stall | Discard => Some("Wine's port is a pty, which has no output queue"),
            LastInput => Some("Linux throws a pty's input away at a hang-up"),
            Stream => None,
            Census => Some("Windows has no /proc"),
        }
    }

    async fn device(&self) -> Box<dyn Device> {
        let com = Com::new();
        Box::new(Plugged { path: (&com.name).into(), far: com.async_far(), com: Some(com) })
    }
}

struct Plugged {
    path: PathBuf,
    far: TcpStream,
    com: Option<Com>,
}

#[async_trait(?Send)]
impl Device for Plugged {
    fn path(&self) -> PathBuf {
        self.path.clone()
    }

    fn far(&self) -> Option<&dyn End> {
        Some(&self.far)
    }

    fn handles(&self) -> Option<usize> {
        self.com.as_ref().map(Com::handles)
    }

    async fn speed(&self, _: &SerialPort) -> u32 {
        self.idle_speed().await
    }

    async fn idle_speed(&self) -> u32 {
        self.com.as_ref().unwrap().speed()
    }

    async fn unplug(&mut self) {
        self.com = None;
    }
}
