//! serialport 4's trait, for the blocking port.
//!
//! Several of the trait's methods have the names of the port's own, so those are called by path.

use std::io::{self, ErrorKind};
use std::time::Duration;

use serialport::{ClearBuffer, FlowControl, Result};

use crate::blocking::SerialPort;
use crate::{DataBits, OnBreak, OnError, Parity, Queue, Settings, StopBits, When, XonXoff};

/// Gives an error the kind that serialport documents for it.
fn convert(error: io::Error) -> serialport::Error {
    let kind = match error.kind() {
        ErrorKind::BrokenPipe => serialport::ErrorKind::NoDevice,
        ErrorKind::InvalidInput => serialport::ErrorKind::InvalidInput,
        other => serialport::ErrorKind::Io(other),
    };
    serialport::Error::new(kind, error.to_string())
}

fn settings(port: &SerialPort) -> Result<Settings> {
    port.settings().map_err(convert)
}

fn change(port: &SerialPort, change: impl FnOnce(&mut Settings)) -> Result<()> {
    let mut settings = settings(port)?;
    change(&mut settings);
    port.configure(&settings, When::Drained).map_err(convert)
}

fn count(bytes: io::Result<usize>) -> Result<u32> {
    Ok(bytes.map_err(convert)?.try_into().unwrap_or(u32::MAX))
}

/// See [`compat`](crate::compat) for how this differs from serialport's own ports.
impl serialport::SerialPort for SerialPort {
    fn name(&self) -> Option<String> {
        Some(self.path().to_string_lossy().into_owned())
    }

    fn baud_rate(&self) -> Result<u32> {
        Ok(settings(self)?.baud_rate)
    }

    fn data_bits(&self) -> Result<serialport::DataBits> {
        Ok(match settings(self)?.data_bits {
            DataBits::Five => serialport::DataBits::Five,
            DataBits::Six => serialport::DataBits::Six,
            DataBits::Seven => serialport::DataBits::Seven,
            DataBits::Eight => serialport::DataBits::Eight,
        })
    }

    fn flow_control(&self) -> Result<FlowControl> {
        Ok(match settings(self)? {
            Settings { rts_cts: true, .. } => FlowControl::Hardware,
            Settings { xon_xoff: XonXoff::Off, .. } => FlowControl::None,
            _ => FlowControl::Software,
        })
    }

    /// Fails on mark and space parity, for which serialport has no name.
    fn parity(&self) -> Result<serialport::Parity> {
        match settings(self)?.parity {
            Parity::None => Ok(serialport::Parity::None),
            Parity::Odd => Ok(serialport::Parity::Odd),
            Parity::Even => Ok(serialport::Parity::Even),
            Parity::Mark | Parity::Space => Err(serialport::Error::new(
                serialport::ErrorKind::Unknown,
                "the port has mark or space parity",
            )),
        }
    }

    fn stop_bits(&self) -> Result<serialport::StopBits> {
        Ok(match settings(self)?.stop_bits {
            StopBits::One => serialport::StopBits::One,
            StopBits::Two => serialport::StopBits::Two,
        })
    }

    /// Returns the read timeout, or `Duration::MAX` if there is none.
    fn timeout(&self) -> Duration {
        self.read_timeout().unwrap_or(Duration::MAX)
    }

    fn set_baud_rate(&mut self, baud_rate: u32) -> Result<()> {
        SerialPort::set_baud_rate(self, baud_rate).map_err(convert)
    }

    fn set_data_bits(&mut self, data_bits: serialport::DataBits) -> Result<()> {
        change(self, |settings| {
            settings.data_bits = match data_bits {
                serialport::DataBits::Five => DataBits::Five,
                serialport::DataBits::Six => DataBits::Six,
                serialport::DataBits::Seven => DataBits::Seven,
                serialport::DataBits::Eight => DataBits::Eight,
            }
        })
    }

    fn set_flow_control(&mut self, flow_control: FlowControl) -> Result<()> {
        change(self, |settings| {
            (settings.rts_cts, settings.xon_xoff) = match flow_control {
                FlowControl::None => (false, XonXoff::Off),
                FlowControl::Software => (false, XonXoff::Both),
                FlowControl::Hardware => (true, XonXoff::Off),
            }
        })
    }

    /// As with serialport on Unix, turning parity on also has it checked, so that a damaged byte
    /// reads as zero. That is left out where the driver cannot check, or where you have chosen what
    /// becomes of errors or have breaks reported.
    fn set_parity(&mut self, parity: serialport::Parity) -> Result<()> {
        let mut plain = settings(self)?;
        plain.parity = match parity {
            serialport::Parity::None => Parity::None,
            serialport::Parity::Odd => Parity::Odd,
            serialport::Parity::Even => Parity::Even,
        };
        let is_default = plain.on_error == OnError::Unchecked && plain.on_break != OnBreak::Report;
        if plain.parity != Parity::None && is_default {
            let checked = Settings { on_error: OnError::Zero, ..plain.clone() };
            match self.configure(&checked, When::Drained) {
                Err(error) if error.kind() == ErrorKind::Unsupported => {}
                done => return done.map_err(convert),
            }
        }
        self.configure(&plain, When::Drained).map_err(convert)
    }

    fn set_stop_bits(&mut self, stop_bits: serialport::StopBits) -> Result<()> {
        change(self, |settings| {
            settings.stop_bits = match stop_bits {
                serialport::StopBits::One => StopBits::One,
                serialport::StopBits::Two => StopBits::Two,
            }
        })
    }

    /// Sets the read timeout and the write timeout. `Duration::MAX` means none.
    fn set_timeout(&mut self, timeout: Duration) -> Result<()> {
        let timeout = (timeout != Duration::MAX).then_some(timeout);
        self.set_read_timeout(timeout).and(self.set_write_timeout(timeout)).map_err(convert)
    }

    fn write_request_to_send(&mut self, level: bool) -> Result<()> {
        self.set_rts(level).map_err(convert)
    }

    fn write_data_terminal_ready(&mut self, level: bool) -> Result<()> {
        self.set_dtr(level).map_err(convert)
    }

    fn read_clear_to_send(&mut self) -> Result<bool> {
        Ok(self.modem_lines().map_err(convert)?.cts)
    }

    fn read_data_set_ready(&mut self) -> Result<bool> {
        Ok(self.modem_lines().map_err(convert)?.dsr)
    }

    fn read_ring_indicator(&mut self) -> Result<bool> {
        Ok(self.modem_lines().map_err(convert)?.ri)
    }

    fn read_carrier_detect(&mut self) -> Result<bool> {
        Ok(self.modem_lines().map_err(convert)?.dcd)
    }

    fn bytes_to_read(&self) -> Result<u32> {
        count(self.input_queued())
    }

    fn bytes_to_write(&self) -> Result<u32> {
        count(self.output_queued())
    }

    fn clear(&self, buffer: ClearBuffer) -> Result<()> {
        let queue = match buffer {
            ClearBuffer::Input => Queue::Input,
            ClearBuffer::Output => Queue::Output,
            ClearBuffer::All => Queue::Both,
        };
        self.discard(queue).map_err(convert)
    }

    fn try_clone(&self) -> Result<Box<dyn serialport::SerialPort>> {
        Ok(Box::new(SerialPort::try_clone(self).map_err(convert)?))
    }

    fn set_break(&self) -> Result<()> {
        SerialPort::set_break(self, true).map_err(convert)
    }

    fn clear_break(&self) -> Result<()> {
        SerialPort::set_break(self, false).map_err(convert)
    }
}
