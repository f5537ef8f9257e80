//! The null-modem cable.

use std::fmt;

use super::end::End;
use super::machine::Wiring;
use super::owner::Owner;
use super::record::Record;

/// A simulated null-modem cable, with an adapter at each end.
///
/// Each end's RTS drives the other's CTS, and its DTR the other's DSR and DCD. Cables never meet,
/// so tests can run in parallel. Dropping the cable unplugs both ends for good.
///
/// # Examples
///
/// Timing a slow line, without waiting for it:
///
/// ```
/// use stopbit::SerialPort;
/// use stopbit::sim::Cable;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> std::io::Result<()> {
/// let cable = Cable::new();
/// let port = SerialPort::builder().settings("2400 7E2".parse()?).open(cable.a().path()).await?;
///
/// let start = tokio::time::Instant::now();
/// port.write_all(&[b'x'; 240]).await?;
/// port.drain().await?;
/// assert_eq!(start.elapsed().as_millis(), 1100);
/// # Ok(())
/// # }
/// ```
pub struct Cable {
    owner: Owner,
    ends: [End; 2],
}

impl Cable {
    /// Makes a cable without faults, whose seed is 0.
    pub fn new() -> Self {
        Self::with_seed(0)
    }

    /// Makes a cable on which `seed` decides which bits are flipped and which characters are lost.
    ///
    /// Traffic in one direction does not change which characters are hit in the other.
    pub fn with_seed(seed: u64) -> Self {
        let owner = Owner::new(Wiring::Cable, seed);
        Self { ends: [End::new(&owner), End::new(&owner)], owner }
    }

    /// Returns one end.
    pub fn a(&self) -> &End {
        &self.ends[0]
    }

    /// Returns the other end.
    pub fn b(&self) -> &End {
        &self.ends[1]
    }

    /// Sets the chance that a bit is flipped, from the next character on and in both directions.
    ///
    /// Start and stop bits are flipped too, so the receiver can lose its place for a while.
    ///
    /// # Panics
    ///
    /// If `rate` is not from 0 to 1.
    #[track_caller]
    pub fn set_bit_error_rate(&self, rate: f64) {
        self.owner.set_rate("bit error rate", rate, |noise| &mut noise.bit_error);
    }

    /// Sets the chance that a character is lost, from the next one on and in both directions.
    ///
    /// A lost character takes its time, and the receiver sees an idle line.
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

impl Default for Cable {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Cable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cable").field("seed", &self.owner.seed).field("ends", &self.ends).finish()
    }
}
