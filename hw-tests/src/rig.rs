//! What a rig is, and what it can do.

use std::path::PathBuf;

use clap::ValueEnum;
use stopbit::discovery::Selector;
use stopbit::{Builder, SerialPort};

use crate::common::{DEADLINE, ms, soon};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Can {
    /// RTS to CTS, and DTR to DSR
    Lines,
    /// Breaks
    Breaks,
    /// DTR to DCD
    Carrier,
    /// Parity errors
    Parity,
    /// Bytes that take their time on the line
    Pace,
    /// A serial driver with a DTR and an RTS, which a pty lacks
    Driver,
    #[value(skip)]
    Pair,
    #[value(skip)]
    Stall,
    #[value(skip)]
    Clog,
    #[value(skip)]
    Unplug,
    #[value(skip)]
    Usb,
    #[value(skip)]
    Known,
    #[value(skip)]
    Emulated,
    #[value(skip)]
    Pulses,
    #[value(skip)]
    Wire,
    #[value(skip)]
    Trace,
    #[value(skip)]
    Python,
}

impl Can {
    fn lack(self) -> &'static str {
        match self {
            Self::Lines => "the rig cannot loop modem lines",
            Self::Breaks => "the rig cannot carry breaks",
            Self::Carrier => "the rig cannot drop the carrier",
            Self::Parity => "the rig cannot carry parity",
            Self::Pace => "the rig cannot give bytes their time on the line",
            Self::Pair => "the rig cannot open its two ends apart",
            Self::Driver => "the rig cannot show a serial driver",
            Self::Stall => "the rig cannot stall on XOFF",
            Self::Clog => "the rig cannot hold output back while the far end does not read",
            Self::Unplug => "the rig cannot unplug",
            Self::Usb => "the rig cannot name a USB device",
            Self::Known => "the rig cannot say what its driver must accept",
            Self::Emulated => "the rig is not one of the VM's own devices",
            Self::Pulses => "the driver does not count changes of the modem lines",
            Self::Wire => "a modem's port has no wire",
            Self::Trace => "the rig cannot show what the chip is given",
            Self::Python => "the rig cannot run Python",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chip {
    Uart,
    Ftdi,
    Acm,
    Ch340,
    Cp2102,
    Pl2303,
    Modem,
    Unknown,
}

/// What a rig does from outside its ports.
pub trait Hands: Send + Sync {
    /// Returns when the change has begun, not when the kernel has seen it.
    fn set_plugged(&self, plugged: bool);

    fn tear_down(&self) {}
}

pub struct Rig {
    pub name: &'static str,
    pub chip: Chip,
    pub near: Selector,
    /// `None` with a loopback plug.
    pub far: Option<Selector>,
    pub abilities: Vec<Can>,
    pub hands: Option<Box<dyn Hands>>,
    pub python: Option<PathBuf>,
}

/// Both ends, open and quiet.
pub struct Ends {
    pub near: SerialPort,
    far: Option<SerialPort>,
}

impl Ends {
    pub fn far(&self) -> &SerialPort {
        self.far.as_ref().unwrap_or(&self.near)
    }

    pub fn apart(self) -> (SerialPort, Option<SerialPort>) {
        (self.near, self.far)
    }
}

impl Rig {
    pub fn new(
        name: &'static str,
        chip: Chip,
        near: Selector,
        far: Option<Selector>,
        abilities: &[Can],
    ) -> Self {
        Self { name, chip, near, far, abilities: abilities.to_vec(), hands: None, python: None }
    }

    pub fn adapters(a: PathBuf, b: Option<PathBuf>, without: &[Can]) -> Self {
        let mut abilities = vec![Can::Driver, Can::Lines, Can::Breaks, Can::Pace];
        abilities.extend([Can::Carrier, Can::Parity].iter().filter(|_| b.is_some()));
        abilities.retain(|ability| !without.contains(ability));
        let name = if b.is_some() { "adapters" } else { "loopback-plug" };
        Self::new(name, Chip::Unknown, a.into(), b.map(Selector::from), &abilities)
    }

    pub fn can(&self, what: Can) -> bool {
        match what {
            Can::Pair => self.far.is_some(),
            Can::Unplug => self.hands.is_some(),
            Can::Python => self.python.is_some(),
            Can::Known => self.chip != Chip::Unknown,
            Can::Emulated => matches!(self.chip, Chip::Uart | Chip::Ftdi | Chip::Acm),
            Can::Pulses => self.can(Can::Emulated) || !self.can(Can::Known),
            Can::Wire => self.chip != Chip::Modem,
            Can::Usb => matches!(self.near, Selector::Usb(_)),
            _ => self.abilities.contains(&what),
        }
    }

    /// The reason to skip a test that needs `what`, if there is one.
    pub fn lacks(&self, what: Can) -> Option<&'static str> {
        (!self.can(what)).then(|| what.lack())
    }

    /// The near end's path. A device that has just been plugged in is waited for.
    pub async fn path(&self) -> PathBuf {
        let appear = async {
            while self.can(Can::Unplug) && !self.near.find().await.is_ok_and(|path| path.exists()) {
                tokio::time::sleep(ms(20)).await;
            }
        };
        soon(appear).await;
        self.near.find().await.unwrap()
    }

    pub async fn far_path(&self) -> PathBuf {
        self.far.as_ref().unwrap().find().await.unwrap()
    }

    pub async fn open_near(&self, options: &Builder) -> SerialPort {
        options.open(self.path().await).await.unwrap()
    }

    pub async fn open_far(&self) -> SerialPort {
        options("115200").open(self.far_path().await).await.unwrap()
    }

    /// Opens both ends, the near one with `near`, and throws away what an earlier test left.
    pub async fn ends_with(&self, near: &Builder) -> Ends {
        let far = match self.far {
            Some(_) => Some(self.open_far().await),
            None => None,
        };
        let ends = Ends { near: self.open_near(near).await, far };
        self.quieten(&ends.near, ends.far()).await;
        ends
    }

    /// Throws away what an earlier test left on its way.
    pub async fn quieten(&self, near: &SerialPort, far: &SerialPort) {
        // A gadget that was closed while clogged keeps the rest until more arrives.
        if self.chip == Chip::Acm {
            near.write_all(b".").await.unwrap();
            soon(far.readable()).await.unwrap();
            soon(near.drain()).await.unwrap();
        }
        let [near, far] = [near, far].map(|port| port.discard_until_quiet(ms(50), DEADLINE));
        tokio::try_join!(near, far).unwrap();
    }

    pub async fn ends(&self) -> Ends {
        self.ends_with(&options("115200")).await
    }

    pub async fn pair(&self, near: &Builder) -> (SerialPort, SerialPort) {
        let (near, far) = self.ends_with(near).await.apart();
        (near, far.unwrap())
    }

    pub fn set_plugged(&self, plugged: bool) {
        self.hands.as_ref().unwrap().set_plugged(plugged);
    }
}

pub fn options(settings: &str) -> Builder {
    let mut options = SerialPort::builder();
    options.settings(settings.parse().unwrap());
    if cfg!(unix) {
        options.hang_up_on_close(true);
    }
    options
}
