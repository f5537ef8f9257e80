//! A device that follows a script.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::step::{Player, Step, with_framing};
use crate::{Error, SerialPort, Settings};

/// Plays a device on any port: a simulated one, a pty, or a real one on a null-modem cable.
///
/// Write one by hand, or with the feature `capture`, make one from what a real device did with
/// `Script::from_capture`. Its pauses are on tokio's clock, so with that paused they take no time.
///
/// # Examples
///
/// A modem that takes a second to answer:
///
/// ```
/// use std::time::Duration;
/// use stopbit::SerialPort;
/// use stopbit::sim::{Cable, Script};
/// use tokio::io::AsyncReadExt;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> std::io::Result<()> {
/// let cable = Cable::new();
/// let mut port = SerialPort::open(cable.a().path(), 9600).await?;
/// let device = SerialPort::open(cable.b().path(), 9600).await?;
/// let modem = Script::new().expect("AT\r").pause(Duration::from_secs(1)).send("OK\r\n");
///
/// let mut reply = [0; 4];
/// tokio::try_join!(modem.play(&device), async {
///     port.write_all(b"AT\r").await?;
///     port.read_exact(&mut reply).await
/// })?;
/// assert_eq!(&reply, b"OK\r\n");
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "a script does nothing until it is played"]
pub struct Script {
    /// Each step, with its time in the capture if it came from one.
    steps: Arc<Vec<(Step, Option<Duration>)>>,
    timeout: Option<Duration>,
    settings: Option<Settings>,
}

impl Script {
    /// Makes a script with no steps.
    pub fn new() -> Self {
        Self::default()
    }

    /// Waits for exactly these bytes from the program. Breaks that the port reports are passed over.
    pub fn expect(self, bytes: impl AsRef<[u8]>) -> Self {
        self.then(Step::Expect(Bytes::copy_from_slice(bytes.as_ref())))
    }

    /// Sends these bytes.
    #[doc(alias = "reply")]
    pub fn send(self, bytes: impl AsRef<[u8]>) -> Self {
        self.then(Step::Send(Bytes::copy_from_slice(bytes.as_ref())))
    }

    /// Sends a byte with a parity error, or where the line has no parity, with a framing error.
    ///
    /// It does so by changing the port's parity for that byte. On a pty the byte arrives sound.
    pub fn send_damaged(self, byte: u8) -> Self {
        self.then(Step::SendDamaged(byte))
    }

    /// Sends a break of this length.
    pub fn send_break(self, duration: Duration) -> Self {
        self.then(Step::Break(duration))
    }

    /// Leaves the line silent for this long, from when earlier output has been sent.
    pub fn pause(self, duration: Duration) -> Self {
        self.then(Step::Pause(duration))
    }

    /// Moves DTR, once earlier output has been sent. Over a cable the program sees DSR and DCD move.
    pub fn set_dtr(self, level: bool) -> Self {
        self.then(Step::Dtr(level))
    }

    /// Moves RTS, once earlier output has been sent. Over a cable the program sees CTS move.
    pub fn set_rts(self, level: bool) -> Self {
        self.then(Step::Rts(level))
    }

    /// Changes the speed, once earlier output has been sent.
    pub fn set_baud_rate(self, baud_rate: u32) -> Self {
        self.then(Step::BaudRate(baud_rate))
    }

    /// Changes all the settings, once earlier output has been sent.
    pub fn configure(self, settings: Settings) -> Self {
        self.then(Step::Configure(settings))
    }

    /// Fails any [`expect`](Self::expect) during which the program is silent for this long.
    ///
    /// By default the first byte of each may take for ever, and each later one 5 seconds.
    pub fn expect_timeout(self, limit: Duration) -> Self {
        Self { timeout: Some(limit), ..self }
    }

    /// Returns the speed and framing with which the capture began, if the script came from one.
    ///
    /// Open the device's port with them. The script makes only the changes that came later.
    pub fn settings(&self) -> Option<&Settings> {
        self.settings.as_ref()
    }

    /// Plays the steps on `device`, and returns when the last one's output has been sent.
    ///
    /// Input that comes after the last expected byte is left unread. Requires a runtime built with
    /// `enable_time()`.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the script stops where it is. Playing it again starts from the top.
    ///
    /// # Errors
    ///
    /// `InvalidData` if the program sends something else, `TimedOut` if it falls
    /// [silent](Self::expect_timeout), and any error of the port. The message names the step, counted
    /// from 1, and shows the expected and the actual bytes.
    pub fn play<'a>(
        &self,
        device: &'a SerialPort,
    ) -> impl Future<Output = io::Result<()>> + Send + use<'a> {
        let script = self.clone();
        async move {
            let advice = script.advice_on_settings(device);
            let mut player = Player { device, timeout: script.timeout, origin: Instant::now() };
            for (index, (step, time)) in script.steps.iter().enumerate() {
                let Err(error) = player.play(step).await else { continue };
                let (number, count) = (index + 1, script.steps.len());
                let time = time.map_or(String::new(), |time| {
                    format!(", at {:.3} ms in the capture", time.as_secs_f64() * 1e3)
                });
                let reason = format!("step {number} of {count} ({step}{time}): {error}{advice}");
                let error = Error::new(error.kind(), reason);
                return Err(error.during("play the script").at(device.path()).into());
            }
            match device.drain().await {
                // A program may close its end as soon as it has read the last reply.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
                drained => drained,
            }
        }
    }

    /// A wrong speed is the likeliest reason for a replay to fail at once.
    fn advice_on_settings(&self, device: &SerialPort) -> String {
        let actual = device.settings().map(|it| with_framing(&Settings::default(), &it));
        match (&self.settings, actual) {
            (Some(recorded), Ok(actual)) if *recorded != actual => {
                format!("\n  The capture began at {recorded}, and this port at {actual}.")
            }
            _ => String::new(),
        }
    }

    fn then(mut self, step: Step) -> Self {
        Arc::make_mut(&mut self.steps).push((step, None));
        self
    }

    #[cfg(feature = "capture")]
    pub(super) fn recorded(
        steps: Vec<(Step, Option<Duration>)>,
        settings: Option<Settings>,
    ) -> Self {
        Self { steps: Arc::new(steps), timeout: None, settings }
    }
}
