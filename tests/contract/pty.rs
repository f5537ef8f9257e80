//! The rig of ptys: the port is the terminal, and the master is the far end.

use std::path::PathBuf;

use async_trait::async_trait;
use stopbit::{Pty, SerialPort};

use crate::common::socket::Socket;
use crate::suite::{Device, End, Need, Rig};

pub struct Ptys;

#[async_trait(?Send)]
impl Rig for Ptys {
    fn name(&self) -> &str {
        "pty"
    }

    fn lacks(&self, need: Need) -> Option<&str> {
        use Need::*;
        match need {
            Pair | Locks | Sharing | Speed | Memory | Hupcl | EarlyInput => None,
            NoWire | NoLines | Breaks | Flow | Clog | Unplug | LastOutput => None,
            Refusal | BreakWitness | Pace | Rs485 => Some("a pty has no wire"),
            Outputs | Inputs => Some("a pty has no modem lines"),
            Stall | Discard => Some("a pty has no output queue"),
            LastInput => Some("the kernel throws a terminal's input away at a hang-up"),
            Census => (!cfg!(target_os = "linux")).then_some("there is no /proc"),
        }
    }

    async fn device(&self) -> Box<dyn Device> {
        let socket = Socket::new();
        Box::new(Plugged { pty: Some(socket.plug()), socket })
    }
}

/// A pty behind a link, so that its path leads nowhere once it is gone.
struct Plugged {
    socket: Socket,
    pty: Option<Pty>,
}

impl Plugged {
    fn master(&self) -> &SerialPort {
        self.pty.as_ref().unwrap()
    }
}

#[async_trait(?Send)]
impl Device for Plugged {
    fn path(&self) -> PathBuf {
        self.socket.path.clone()
    }

    fn far(&self) -> Option<&dyn End> {
        Some(self.master())
    }

    /// The `Pty` holds one itself.
    #[cfg(target_os = "linux")]
    fn handles(&self) -> Option<usize> {
        Some(crate::common::descriptors_on(self.pty.as_ref()?.path()) - 1)
    }

    async fn speed(&self, _: &SerialPort) -> u32 {
        self.idle_speed().await
    }

    async fn idle_speed(&self) -> u32 {
        #[cfg(target_os = "linux")]
        return crate::common::kernel(self.master()).c_ospeed;
        #[cfg(not(target_os = "linux"))]
        return self.master().settings().unwrap().baud_rate;
    }

    async fn unplug(&mut self) {
        self.socket.unplug(self.pty.take().unwrap());
    }
}
