//! The two-wire RS-485 bus.

use std::fmt;
use std::ops::Deref;

use super::end::End;
use super::machine::Wiring;
use super::owner::Owner;
use super::record::Record;

/// A simulated two-wire RS-485 bus, with any number of taps.
///
/// Each tap hears the others, except while it is sending. While two drive the wire to different
/// levels, the seed decides which one is heard, so two talkers garble each other. There are no
/// modem lines between taps: `rts_cts` and `noclocal` are `Unsupported`. Dropping the bus unplugs
/// every tap for good.
///
/// # Examples
///
/// One question that two devices hear:
///
/// ```
/// use stopbit::SerialPort;
/// use stopbit::sim::Bus;
/// use tokio::io::AsyncReadExt;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> std::io::Result<()> {
/// let bus = Bus::new();
/// let client = SerialPort::open(bus.tap().path(), 9600).await?;
/// let mut meter = SerialPort::open(bus.tap().path(), 9600).await?;
/// let mut valve = SerialPort::open(bus.tap().path(), 9600).await?;
///
/// client.write_all(b"?").await?;
/// assert_eq!([meter.read_u8().await?, valve.read_u8().await?], *b"??");
/// assert_eq!(client.input_queued()?, 0);
/// # Ok(())
/// # }
/// ```
pub struct Bus {
    owner: Owner,
}

/// An adapter on a [`Bus`]. It has all the methods of an [`End`].
///
/// It stays on the bus when this handle is dropped. As it comes, it turns its driver on by itself
/// while it has something to send, and does not hear itself.
#[derive(Clone, Debug)]
pub struct Tap(End);

impl Bus {
    /// Makes a bus without taps or faults, whose seed is 0.
    pub fn new() -> Self {
        Self::with_seed(0)
    }

    /// Makes a bus on which `seed` decides what noise and collisions do.
    pub fn with_seed(seed: u64) -> Self {
        Self { owner: Owner::new(Wiring::Bus, seed) }
    }

    /// Adds a tap.
    pub fn tap(&self) -> Tap {
        Tap(End::new(&self.owner))
    }

    /// Sets the chance that a bit is flipped, as [`Cable`](super::Cable::set_bit_error_rate) does.
    /// All taps hear the same damage.
    ///
    /// # Panics
    ///
    /// If `rate` is not from 0 to 1.
    #[track_caller]
    pub fn set_bit_error_rate(&self, rate: f64) {
        self.owner.set_rate("bit error rate", rate, |noise| &mut noise.bit_error);
    }

    /// Sets the chance that a character is lost, as [`Cable`](super::Cable::set_loss_rate) does.
    ///
    /// # Panics
    ///
    /// If `rate` is not from 0 to 1.
    #[track_caller]
    pub fn set_loss_rate(&self, rate: f64) {
        self.owner.set_rate("loss rate", rate, |noise| &mut noise.loss);
    }

    /// Starts a record of what is on the wire from now on.
    pub fn record(&self) -> Record {
        Record::start(&self.owner.shared)
    }
}

impl Tap {
    /// Has the tap hear what it sends, as cheap adapters do.
    ///
    /// It hears the wire, so noise and collisions are in the echo. In the
    /// [RS-485 mode](crate::SerialPort::set_rs485), `receive_while_sending` decides this instead.
    pub fn set_echo(&self, on: bool) {
        self.alter(|hardware| hardware.echo = on);
    }

    /// Has RTS turn the tap's driver on, as on a bare transceiver.
    ///
    /// What is sent without RTS then reaches nobody, so the port must use
    /// [`write_with_rts`](crate::SerialPort::write_with_rts) or the RS-485 mode. An asserted RTS
    /// jams the bus, and an open asserts it unless the builder says
    /// [`rts(false)`](crate::Builder::rts).
    pub fn set_driven_by_rts(&self, on: bool) {
        self.alter(|hardware| hardware.rts_direction = on);
    }
}

impl Deref for Tap {
    type Target = End;

    fn deref(&self) -> &End {
        &self.0
    }
}

impl Default for Bus {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Bus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let taps = self.owner.shared.lock().machine.ends();
        f.debug_struct("Bus").field("seed", &self.owner.seed).field("taps", &taps).finish()
    }
}
