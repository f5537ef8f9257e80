//! One end of a cable, and the faults that belong to it alone.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::machine::{Fault, Hardware, Ticks, Uart};
use super::owner::Owner;
use super::simulation::SharedSimulation;
use crate::Settings;

/// One end of a [`Cable`](super::Cable): a serial adapter, and a path that opens it.
///
/// A clone is another handle to the same end, for another task to pull the plug with. It does not
/// keep the cable alive. As on a real UART, what arrives while no port is open is lost.
#[derive(Clone)]
pub struct End {
    shared: Arc<SharedSimulation>,
    index: usize,
    path: Arc<Path>,
}

impl End {
    pub(super) fn new(owner: &Owner) -> Self {
        let (index, path) = owner.add();
        Self { shared: owner.shared.clone(), index, path: path.into() }
    }

    /// Returns the path to open. It means something only in this process, and is never used again.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns 0 for a cable's end `a` and 1 for `b`. A bus's taps count from 0.
    pub fn index(&self) -> usize {
        self.index
    }

    /// Returns the settings in force, whether or not a port is open: what the code under test chose.
    pub fn settings(&self) -> Settings {
        self.shared.lock().machine.uart(self.index).driver.settings().clone()
    }

    /// Pulls the adapter out, if it is in.
    ///
    /// Its ports can read what they had received, and then fail with `BrokenPipe` for good. Its
    /// output is lost, an open fails with `NotFound`, and the far end sees CTS, DSR and DCD fall.
    pub fn unplug(&self) {
        self.change(|uart, now| uart.set_plugged(false, now));
    }

    /// Puts the adapter back, if it is out. It has the same path, and its settings and counters
    /// start afresh.
    pub fn plug(&self) {
        self.change(|uart, now| uart.set_plugged(true, now));
    }

    /// Stops this end from sending, as a wedged adapter does, or lets it go on.
    ///
    /// The character that is on its way is finished. The rest stays queued, so drains and `close`
    /// wait, and writes do once the queue is full. Receiving goes on.
    pub fn set_stalled(&self, stalled: bool) {
        self.alter(|hardware| hardware.stalled = stalled);
    }

    /// Aims a fault at one character that this end is going to send. The next to begin is number 0.
    ///
    /// The other direction is left alone. Any number of faults can be waiting, and each happens once.
    ///
    /// # Examples
    ///
    /// Losing each byte of a message in turn:
    ///
    /// ```
    /// use stopbit::SerialPort;
    /// use stopbit::sim::{Cable, Fault};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> std::io::Result<()> {
    /// for (n, expected) in [b"bc", b"ac", b"ab"].into_iter().enumerate() {
    ///     let cable = Cable::new();
    ///     let port = SerialPort::open(cable.a().path(), 9600).await?;
    ///     let device = SerialPort::open(cable.b().path(), 9600).await?;
    ///     cable.b().fault_at(n, Fault::Lose);
    ///     device.write_all(b"abc").await?;
    ///     device.drain().await?;
    ///
    ///     let mut received = Vec::new();
    ///     port.read_buf(&mut received).await?;
    ///     assert_eq!(received, expected);
    /// }
    /// # Ok(())
    /// # }
    /// ```
    pub fn fault_at(&self, n: usize, fault: Fault) {
        self.alter(|hardware| hardware.faults.add(n, fault));
    }

    /// Sets how many received characters can wait to be read. The default is 8192.
    ///
    /// What arrives beyond that is lost and counted in
    /// [`buffer_overruns`](crate::Counters::buffer_overruns). Flow control stops the far end when
    /// seven eighths are full, and lets it go on at half. A waiting task is woken on tokio's
    /// millisecond ticks, so even a prompt reader needs room for a millisecond of input.
    ///
    /// # Panics
    ///
    /// If `characters` is 0.
    #[track_caller]
    pub fn set_input_capacity(&self, characters: usize) {
        assert!(characters > 0, "an input queue needs room for at least one character");
        self.change(|uart, _| {
            uart.hardware.input_capacity = Some(characters);
            uart.unthrottle();
        });
    }

    /// Has this end pass its input on in batches, as a USB adapter does. The default is zero.
    ///
    /// A batch can be read `latency` after its first character has arrived. An FTDI's is 16 ms.
    /// [Low-latency mode](crate::SerialPort::set_low_latency) cuts it to 1 ms.
    pub fn set_latency(&self, latency: Duration) {
        self.alter(|hardware| hardware.latency = latency);
    }

    /// Asserts or releases the ring indicator that this end's port sees.
    ///
    /// Changes are counted, so [`modem_change`](crate::SerialPort::modem_change) catches a ring
    /// however short it is.
    pub fn set_ring(&self, ringing: bool) {
        self.alter(|hardware| hardware.ringing = ringing);
    }

    pub(super) fn is_on(&self, shared: &Arc<SharedSimulation>) -> bool {
        Arc::ptr_eq(&self.shared, shared)
    }

    pub(super) fn alter(&self, alter: impl FnOnce(&mut Hardware)) {
        self.change(|uart, _| alter(&mut uart.hardware));
    }

    fn change(&self, change: impl FnOnce(&mut Uart, Ticks)) {
        self.shared.change(|simulation| simulation.machine.change(self.index, change));
    }
}

impl fmt::Debug for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("End").field(&self.path).finish()
    }
}
