//! Restarting a board through DTR and RTS.

use std::io;
use std::time::Duration;

use stopbit::SerialPort;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Board {
    /// An Uno, Nano or Mega, whose reset pin is coupled to DTR
    Arduino,
    /// An ESP32, into its program
    Esp32,
    /// An ESP32, into its serial bootloader
    Esp32Bootloader,
}

impl Board {
    pub async fn reset(self, port: &SerialPort) -> io::Result<()> {
        self.reset_and_report(port, || async { Ok(()) }).await
    }

    /// Does what `reset` does, and awaits `report` after each change of the lines.
    pub async fn reset_and_report<F: Future<Output = io::Result<()>>>(
        self,
        port: &SerialPort,
        report: impl Fn() -> F,
    ) -> io::Result<()> {
        // DTR, RTS, and the milliseconds to hold them. On an ESP32 board RTS alone pulls EN low,
        // DTR alone pulls GPIO0 low, and both do nothing.
        let steps: &[_] = match self {
            Self::Arduino => &[(false, false, 250), (true, true, 50)],
            Self::Esp32 => &[(false, true, 100), (false, false, 0)],
            Self::Esp32Bootloader => &[(false, true, 100), (true, false, 50), (false, false, 0)],
        };
        for &(dtr, rts, millis) in steps {
            port.set_dtr_rts(dtr, rts).await?;
            report().await?;
            tokio::time::sleep(Duration::from_millis(millis)).await;
        }
        Ok(())
    }
}
