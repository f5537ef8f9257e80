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
            NoWire => (!has_any_speed()).then_some("this system has only the standard speeds"),
            NoLines | Breaks | Flow | Clog | Unplug | LastOutput => None,
            Refusal | BreakWitness | Pace | Rs485 => Some("a pty has no wire"),
            Outputs | Inputs => Some("a pty has no modem lines"),
            Stall | Discard => Some("a pty has no output queue"),
            LastInput => Some("the kernel throws a terminal's input away at a hang-up"),
            Stream => None,
            Census => (!cfg!(target_os = "linux")).then_some("there is no /proc"),
        }
    }

    async fn device(&self) -> Box<dyn Device> {
        let socket = Socket::new();
        Box::new(Plugged { pty: Some(socket.plug()), socket })
    }
}

/// Whether a pty takes any speed. Under qemu-user it does not, as there is no TCGETS2.
fn has_any_speed() -> bool {
    #[cfg(target_os = "linux")]
    return {
        let master = crate::common::open_plainly("/dev/ptmx".as_ref()).unwrap();
        crate::common::ioctl(&master, nix::libc::TCGETS2, [0_u32; 16]).is_ok()
    };
    #[cfg(not(target_os = "linux"))]
    true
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
        if has_any_speed() {
            return crate::common::kernel(self.master()).c_ospeed;
        }
        self.master().settings().unwrap().baud_rate
    }

    fn queues_until_read(&self) -> bool {
        !cfg!(target_os = "linux")
    }

    async fn unplug(&mut self) {
        self.socket.unplug(self.pty.take().unwrap());
    }
}
