//! A model as a rig for both suites. A second model, of a CP2102, is at the far end of its cable.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use libtest_mimic::Trial;
use stopbit::SerialPort;

use super::model::{Adapter, End, Model};
use crate::contract::{self, Need};
use crate::device::UnderContract;
use crate::rig::{Can, Chip, Hands, Rig};
use crate::{qemu, suite};

/// Plugs `model` in. It stays until the rig's hands are told to tear it down.
pub fn rig(model: Model) -> (Arc<Rig>, Vec<Trial>) {
    use Can::*;
    qemu::assert_in_vm();
    let (name, chip, abilities): (_, _, &[Can]) = match model {
        Model::Ch340 => ("ch340", Chip::Ch340, &[Driver, Pace, Lines, Carrier]),
        Model::Cp2102 => ("cp2102", Chip::Cp2102, &[Driver, Pace, Lines, Stall, Breaks, Parity]),
        Model::Pl2303 => {
            ("pl2303", Chip::Pl2303, &[Driver, Pace, Lines, Carrier, Stall, Breaks, Parity])
        }
        _ => ("lte", Chip::Modem, &[Driver, Carrier]),
    };
    let [end, far_end] = End::pair();
    let near = Adapter::plug_into(model, end.clone(), "near");
    let far = Adapter::plug_into(Model::Cp2102, far_end, "far");
    far.path();
    let hands = Plugs { model, end: end.clone(), near: Some(near).into(), far: Some(far).into() };

    let (near, far) = (Adapter::selector(model, "near"), Adapter::selector(Model::Cp2102, "far"));
    let rig = Rig::new(name, chip, near, Some(far), abilities);
    let rig = Arc::new(Rig { hands: Some(Box::new(hands)), ..rig });
    let watched = Watched { inner: UnderContract(rig.clone()), model, end };
    let trials = contract::trials(Arc::new(watched)).chain(suite::trials(rig.clone())).collect();
    (rig, trials)
}

struct Plugs {
    model: Model,
    end: End,
    near: Mutex<Option<Adapter>>,
    far: Mutex<Option<Adapter>>,
}

impl Hands for Plugs {
    fn set_plugged(&self, plugged: bool) {
        let adapter = plugged.then(|| Adapter::plug_into(self.model, self.end.clone(), "near"));
        *self.near.lock().unwrap() = adapter;
    }

    fn tear_down(&self) {
        self.set_plugged(false);
        self.far.lock().unwrap().take();
    }
}

/// A rig or a device of the contract suite, with what only a model can do or show added.
struct Watched<T> {
    inner: T,
    model: Model,
    end: End,
}

#[async_trait(?Send)]
impl contract::Rig for Watched<UnderContract> {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn lacks(&self, need: Need) -> Option<&str> {
        use Need::*;
        match (need, self.model) {
            (Speed | Memory | Refusal, Model::Lte) => Some("a modem's port has no speed"),
            (Breaks | BreakWitness, Model::Lte) => Some("a modem's port has no breaks"),
            (NoWire, Model::Lte) | (Stall | BreakWitness | Refusal, _) => None,
            (Discard, _) => Some("usb-serial cannot discard output"),
            _ => self.inner.lacks(need),
        }
    }

    async fn device(&self) -> Box<dyn contract::Device> {
        self.end.with(|uart| uart.stalled = false);
        let inner = self.inner.device().await;
        Box::new(Watched { inner, model: self.model, end: self.end.clone() })
    }
}

#[async_trait(?Send)]
impl contract::Device for Watched<Box<dyn contract::Device>> {
    fn path(&self) -> PathBuf {
        self.inner.path()
    }

    fn far(&self) -> Option<&dyn contract::End> {
        self.inner.far()
    }

    async fn settle(&self, port: &SerialPort) {
        self.inner.settle(port).await;
    }

    fn handles(&self) -> Option<usize> {
        self.inner.handles()
    }

    /// The chip's speed, under the kernel's name for it if the two are within 1 %.
    async fn speed(&self, port: &SerialPort) -> u32 {
        let named = self.inner.speed(port).await;
        let real = self.end.with(|uart| uart.format.baud);
        if real.abs_diff(named) <= named / 100 { named } else { real }
    }

    async fn idle_speed(&self) -> u32 {
        self.inner.idle_speed().await
    }

    fn refusal(&self) -> (&str, &str) {
        match self.model {
            Model::Ch340 => ("1843200 7E2", "baud_rate: asked for 1843200"),
            _ => ("12000000 7E2", "baud_rate: asked for 12000000"),
        }
    }

    async fn outputs(&self, _: &SerialPort) -> (bool, bool) {
        self.end.with(|uart| (uart.outputs().dtr, uart.outputs().rts))
    }

    async fn set_inputs(&self, port: &SerialPort, dsr: bool, cts: bool) {
        self.inner.set_inputs(port, dsr, cts).await;
    }

    async fn in_break(&self) -> bool {
        self.end.with(|uart| uart.in_break)
    }

    fn stall_settings(&self) -> &str {
        "115200"
    }

    async fn stall(&self, _: &SerialPort) {
        self.end.with(|uart| uart.stalled = true);
    }

    async fn resume(&self) {
        self.end.with(|uart| uart.stalled = false);
    }

    fn fifo(&self) -> usize {
        self.model.fifo()
    }

    async fn unplug(&mut self) {
        self.inner.unplug().await;
    }
}
