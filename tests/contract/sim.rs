//! The simulated rigs: a cable, on the real clock and on a paused one, and a bus.

use std::path::PathBuf;

use async_trait::async_trait;
use stopbit::SerialPort;
use stopbit::sim::{self, Bus, Cable, Record, Signal};
use tokio::runtime::{Builder, Runtime};

use crate::suite::{Device, End, Need, Rig};

#[derive(Clone, Copy, PartialEq)]
pub enum Simulated {
    Cable,
    CableInRealTime,
    Bus,
}

#[async_trait(?Send)]
impl Rig for Simulated {
    fn name(&self) -> &str {
        match self {
            Self::Cable => "sim-cable",
            Self::CableInRealTime => "sim-cable-in-real-time",
            Self::Bus => "sim-bus",
        }
    }

    fn lacks(&self, need: Need) -> Option<&str> {
        use Need::*;
        let on_bus = *self == Self::Bus;
        match need {
            Pair | Locks | Sharing | Speed | Memory | Hupcl | Refusal | Outputs | Breaks => None,
            BreakWitness | Pace | Stall | Discard | Flow | Unplug | LastInput | LastOutput => None,
            Rs485 => (!on_bus).then_some("a cable has no RS-485 mode"),
            Inputs => on_bus.then_some("a bus carries no modem lines"),
            EarlyInput => Some("a UART is off while it is not open"),
            NoWire | NoLines => Some("it has a wire and modem lines"),
            Clog => Some("a UART sends whether or not the far end reads"),
            Stream => None,
            Census => (!cfg!(target_os = "linux")).then_some("there is no /proc"),
        }
    }

    async fn device(&self) -> Box<dyn Device> {
        let (near, far, record, wire): (_, _, _, Box<dyn Send>) = if *self == Self::Bus {
            let bus = Bus::new();
            (sim::End::clone(&bus.tap()), sim::End::clone(&bus.tap()), bus.record(), Box::new(bus))
        } else {
            let cable = Cable::new();
            (cable.a().clone(), cable.b().clone(), cable.record(), Box::new(cable))
        };
        let far = SerialPort::open(far.path(), 115_200).await.unwrap();
        Box::new(Wired { near, far, record, on_bus: *self == Self::Bus, _wire: wire })
    }

    fn runtime(&self) -> Runtime {
        let paused = *self != Self::CableInRealTime;
        Builder::new_current_thread().enable_time().start_paused(paused).build().unwrap()
    }
}

struct Wired {
    near: sim::End,
    far: SerialPort,
    record: Record,
    on_bus: bool,
    _wire: Box<dyn Send>,
}

impl Wired {
    /// The last level that the near end gave one of its lines, as the wire saw it.
    fn level(&self, line: fn(bool) -> Signal) -> bool {
        let own = self.record.entries().into_iter().filter(|entry| entry.from == self.near.index());
        let last = own.map(|entry| entry.signal).rfind(|&it| it == line(true) || it == line(false));
        last == Some(line(true))
    }
}

#[async_trait(?Send)]
impl Device for Wired {
    fn path(&self) -> PathBuf {
        self.near.path().to_owned()
    }

    fn far(&self) -> Option<&dyn End> {
        Some(&self.far)
    }

    fn is_half_duplex(&self) -> bool {
        self.on_bus
    }

    async fn idle_speed(&self) -> u32 {
        self.near.settings().baud_rate
    }

    fn refusal(&self) -> (&str, &str) {
        ("57600 icanon", "canonical: asked for true")
    }

    async fn outputs(&self, _: &SerialPort) -> (bool, bool) {
        (self.level(Signal::Dtr), self.level(Signal::Rts))
    }

    async fn set_inputs(&self, _: &SerialPort, dsr: bool, cts: bool) {
        self.far.set_dtr_rts(dsr, cts).await.unwrap();
    }

    async fn in_break(&self) -> bool {
        self.level(Signal::Break)
    }

    /// On a bus, the port must not answer before the START is over.
    async fn resume(&self) {
        self.far.send(b"\x11").await;
        self.far.drain().await.unwrap();
    }

    async fn unplug(&mut self) {
        self.near.unplug();
    }
}
