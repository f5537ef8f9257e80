//! The rigs here as the contract suite sees them.

#[cfg(target_os = "linux")]
use std::cell::RefCell;
use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use stopbit::SerialPort;

#[cfg(target_os = "linux")]
use crate::common::{descriptors_on, kernel, open_plainly};
use crate::contract::{self, End, Need};
use crate::rig::{Can, Chip, Rig};
#[cfg(target_os = "linux")]
use crate::suite::BreakBit;

pub struct UnderContract(pub Arc<Rig>);

#[async_trait(?Send)]
impl contract::Rig for UnderContract {
    fn name(&self) -> &str {
        self.0.name
    }

    fn lacks(&self, need: Need) -> Option<&str> {
        use Need::*;
        let rig = &self.0;
        let unless = |able: bool, reason| (!able).then_some(reason);
        match need {
            Locks | Speed | LastOutput => None,
            Pair => rig.lacks(Can::Pair),
            Outputs => rig.lacks(Can::Driver),
            Inputs => rig.lacks(Can::Lines),
            Pace => rig.lacks(Can::Pace),
            Stall | Discard => rig.lacks(Can::Stall),
            Clog => rig.lacks(Can::Clog),
            Unplug => rig.lacks(Can::Unplug),
            BreakWitness => rig.lacks(Can::Trace),
            Breaks => match rig.chip {
                Chip::Acm => Some("the device does not declare breaks"),
                Chip::Unknown if rig.can(Can::Driver) => rig.lacks(Can::Breaks),
                _ => None,
            },
            Flow if cfg!(windows) => Some("not every driver acts on SETXOFF"),
            Flow => unless(
                rig.chip == Chip::Uart || !rig.can(Can::Driver),
                "a USB driver cannot suspend output",
            ),
            Refusal => unless(refusal(rig.chip).is_some(), "no setting is known to be refused"),
            NoWire | NoLines => unless(!rig.can(Can::Driver), "the device has a wire and lines"),
            EarlyInput if !rig.can(Can::Driver) => rig.lacks(Can::Pair),
            EarlyInput => Some("a closed port receives nothing"),
            Rs485 => Some("the device is not known to have an RS-485 mode"),
            LastInput => Some("the system may throw input away at an unplug"),
            Sharing | Hupcl => unless(cfg!(unix), "Windows has no such thing"),
            // QEMU's FTDI stops the whole VM when its cable is full, and with it the reader.
            Stream => unless(
                rig.can(Can::Pace)
                    || rig.can(Can::Clog)
                    || rig.chip == Chip::Uart
                    || !rig.can(Can::Driver),
                "nothing holds a writer back to the far end's pace",
            ),
            Memory | Census => unless(cfg!(target_os = "linux"), "only Linux is asked directly"),
        }
    }

    async fn device(&self) -> Box<dyn contract::Device> {
        let rig = self.0.clone();
        let path = rig.path().await;
        let far = match rig.far {
            Some(_) => Some(rig.open_far().await),
            None => None,
        };
        Box::new(Device {
            rig,
            path,
            far,
            unplugged: false,
            #[cfg(target_os = "linux")]
            break_bit: RefCell::new(None),
        })
    }
}

fn refusal(chip: Chip) -> Option<(&'static str, &'static str)> {
    match chip {
        Chip::Uart => Some(("250000 7E2", "baud_rate: asked for 250000")),
        Chip::Ftdi => Some(("9600 6N2", "data_bits: asked for Six")),
        _ => None,
    }
}

struct Device {
    rig: Arc<Rig>,
    path: PathBuf,
    far: Option<SerialPort>,
    unplugged: bool,
    /// Tracing is slow, so it starts at the first question.
    #[cfg(target_os = "linux")]
    break_bit: RefCell<Option<BreakBit>>,
}

#[async_trait(?Send)]
impl contract::Device for Device {
    fn path(&self) -> PathBuf {
        self.path.clone()
    }

    fn far(&self) -> Option<&dyn End> {
        self.far.as_ref().map(|far| far as &dyn End)
    }

    async fn settle(&self, port: &SerialPort) {
        self.rig.quieten(port, self.far.as_ref().unwrap_or(port)).await;
    }

    #[cfg(target_os = "linux")]
    fn handles(&self) -> Option<usize> {
        Some(descriptors_on(&self.path.canonicalize().unwrap()))
    }

    #[cfg(target_os = "linux")]
    async fn speed(&self, port: &SerialPort) -> u32 {
        kernel(port).c_ospeed
    }

    #[cfg(target_os = "linux")]
    async fn idle_speed(&self) -> u32 {
        kernel(&open_plainly(&self.path).unwrap()).c_ospeed
    }

    fn refusal(&self) -> (&str, &str) {
        refusal(self.rig.chip).unwrap()
    }

    fn speed_limit(&self) -> u32 {
        if self.rig.can(Can::Driver) && !self.rig.can(Can::Known) { 20_000_000 } else { u32::MAX }
    }

    #[cfg(target_os = "linux")]
    async fn outputs(&self, port: &SerialPort) -> (bool, bool) {
        crate::suite::outputs(port)
    }

    async fn set_inputs(&self, port: &SerialPort, dsr: bool, cts: bool) {
        self.far.as_ref().unwrap_or(port).set_dtr_rts(dsr, cts).await.unwrap();
    }

    #[cfg(target_os = "linux")]
    async fn in_break(&self) -> bool {
        self.break_bit.borrow_mut().get_or_insert_with(|| BreakBit::follow(&self.rig)).is_on()
    }

    async fn unplug(&mut self) {
        self.unplugged = true;
        self.rig.set_plugged(false);
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        if self.unplugged {
            self.rig.set_plugged(true);
        }
    }
}
