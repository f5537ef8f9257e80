//! What a kind of device supplies, to have the suite run on it.

use std::path::PathBuf;

use async_trait::async_trait;
use stopbit::{Builder, SerialPort};
use tokio::net::TcpStream;
use tokio::runtime::Runtime;

use crate::common::{runtime, take};

/// What a case may need of a rig.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// There is a [far end](Device::far), and no loopback plug.
    Pair,
    /// A second open of a port that is in use is refused.
    Locks,
    /// Two ports that are not exclusive can be open at once.
    Sharing,
    /// A standard speed that is set is then the [speed in force](Device::speed).
    Speed,
    /// Settings outlast the port, and [`Device::idle_speed`] tells one.
    Memory,
    /// HUPCL can be set, and outlasts the port.
    Hupcl,
    /// There is an RS-485 mode, and it outlasts the port.
    Rs485,
    /// What arrives while no port is open waits for the next.
    EarlyInput,
    /// There is a setting that the device [refuses](Device::refusal).
    Refusal,
    /// There is no wire, so any speed and framing are accepted.
    NoWire,
    /// There are no modem lines.
    NoLines,
    /// DTR and RTS can be set and [seen](Device::outputs).
    Outputs,
    /// CTS and DSR can be [moved](Device::set_inputs).
    Inputs,
    /// The port accepts a call for a break, whether or not anyone sees it.
    Breaks,
    /// A break from the port can be [seen](Device::in_break).
    BreakWitness,
    /// A drain takes the time that the bytes need at the port's speed.
    Pace,
    /// Output can be [stalled](Device::stall): the port takes 1000 bytes, and cannot drain them.
    Stall,
    /// Stalled output can be thrown away, but for the [FIFO](Device::fifo)'s.
    Discard,
    /// `flow` can suspend output, and send STOP.
    Flow,
    /// Writes come to wait while the far end does not read, and nothing is lost.
    Clog,
    /// A task can write without pause while the far end reads slowly.
    Stream,
    /// The device can be [unplugged](Device::unplug).
    Unplug,
    /// Input that was unread at an unplug can still be read.
    LastInput,
    /// Output that has left the port arrives, though the port is closed before it is read.
    LastOutput,
    /// `/proc/self` counts this process's threads and descriptors, and the rig's own stay steady.
    Census,
}

/// A kind of device.
#[async_trait(?Send)]
pub trait Rig: Send + Sync {
    /// The start of its cases' names.
    fn name(&self) -> &str;

    /// The reason why the rig cannot run here at all, if there is one.
    fn absent(&self) -> Option<&str> {
        None
    }

    /// The reason why the rig cannot meet `need`, or `None` if it can.
    fn lacks(&self, need: Need) -> Option<&str>;

    /// Makes a device ready for one case: plugged in, not stalled, and with no port open on it.
    ///
    /// Cases run one at a time, each with one device at a time, so it may be the same hardware.
    async fn device(&self) -> Box<dyn Device>;

    /// A single-threaded runtime for one case. Its clock may be paused.
    fn runtime(&self) -> Runtime {
        runtime()
    }
}

/// One device, seen from outside the port. A method whose [`Need`] the rig lacks is never called.
#[async_trait(?Send)]
pub trait Device {
    /// What to open. A case may open and close it many times.
    fn path(&self) -> PathBuf;

    /// The options that every open starts from. The suite replaces their settings.
    fn options(&self) -> Builder {
        SerialPort::builder()
    }

    /// The other end of the cable, which is raw, at 115200 8N1, and outlasts the port.
    /// `None` with a loopback plug.
    fn far(&self) -> Option<&dyn End>;

    /// Whether what both ends send at once collides, as on a two-wire bus.
    fn is_half_duplex(&self) -> bool {
        false
    }

    /// Called after a case's first open, to get rid of what an earlier case left on its way.
    async fn settle(&self, _port: &SerialPort) {}

    /// How many descriptors or connections ports hold on the device, if that can be told.
    fn handles(&self) -> Option<usize> {
        None
    }

    /// The speed in force. A rig that need not take the port's word for it does not.
    async fn speed(&self, port: &SerialPort) -> u32 {
        port.settings().unwrap().baud_rate
    }

    /// The speed in force while no port is open.
    async fn idle_speed(&self) -> u32 {
        unreachable!("the rig claims Need::Memory")
    }

    /// Settings that the device refuses, and how the error names the field and the value asked for,
    /// such as `("250000", "baud_rate: asked for 250000")`.
    fn refusal(&self) -> (&str, &str) {
        unreachable!("the rig claims Need::Refusal")
    }

    /// The highest speed to ask for. Someone's real driver is not the place to try an overflow.
    fn speed_limit(&self) -> u32 {
        u32::MAX
    }

    /// DTR and RTS. A rig that need not take the port's word for them does not.
    async fn outputs(&self, port: &SerialPort) -> (bool, bool) {
        let lines = port.modem_lines().await.unwrap();
        (lines.dtr, lines.rts)
    }

    /// Sets what the port sees as DSR and CTS.
    async fn set_inputs(&self, _port: &SerialPort, _dsr: bool, _cts: bool) {
        unreachable!("the rig claims Need::Inputs")
    }

    /// Whether the port is holding the line in break now.
    async fn in_break(&self) -> bool {
        unreachable!("the rig claims Need::BreakWitness")
    }

    /// The settings, at 115200, of a port that is to be stalled.
    fn stall_settings(&self) -> &str {
        "115200 ixon"
    }

    /// Returns once the port's output is held. By default the far end sends XOFF.
    async fn stall(&self, port: &SerialPort) {
        self.far().unwrap().send(b"\x13.").await;
        take(port, 1).await;
    }

    /// Ends a stall, even if the port has been dropped.
    async fn resume(&self) {
        self.far().unwrap().send(b"\x11").await;
    }

    /// How many stalled bytes may be where the port can neither count nor discard them.
    fn fifo(&self) -> usize {
        0
    }

    /// Whether `flow`'s STOP goes ahead of stalled output.
    fn stop_overtakes_output(&self) -> bool {
        true
    }

    /// Whether output that counts as sent stays queued until the far end reads it, as on a Mac's pty.
    fn queues_until_read(&self) -> bool {
        false
    }

    /// Takes the device away, so that its path leads nowhere. The port may learn of it later.
    async fn unplug(&mut self) {
        unreachable!("the rig claims Need::Unplug")
    }
}

/// One end of a cable. Both calls may be waiting at once.
#[async_trait(?Send)]
pub trait End {
    /// Sends all of `bytes`.
    async fn send(&self, bytes: &[u8]);

    /// Waits for at least one byte. Dropping the future loses none.
    async fn receive(&self, buf: &mut [u8]) -> usize;
}

#[async_trait(?Send)]
impl End for SerialPort {
    async fn send(&self, bytes: &[u8]) {
        self.write_all(bytes).await.unwrap();
    }

    async fn receive(&self, buf: &mut [u8]) -> usize {
        self.read(buf).await.unwrap()
    }
}

#[async_trait(?Send)]
impl End for TcpStream {
    async fn send(&self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let write = self.async_io(tokio::io::Interest::WRITABLE, || self.try_write(bytes));
            bytes = &bytes[write.await.unwrap()..];
        }
    }

    async fn receive(&self, buf: &mut [u8]) -> usize {
        let read = self.async_io(tokio::io::Interest::READABLE, || self.try_read(buf));
        let count = read.await.unwrap();
        assert_ne!(count, 0, "the far end's socket was closed");
        count
    }
}
