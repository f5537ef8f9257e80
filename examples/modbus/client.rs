//! Requests through tokio-modbus, each in a turn of the arbiter.
//!
//! Its `Reader` and `Writer` check an answer against the request only in a debug build, and by a
//! panic, so we make the calls ourselves.

use std::io::{self, ErrorKind};
use std::time::Duration;

use stopbit::SerialPort;
use stopbit::dialog::Arbiter;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;
use tokio_modbus::prelude::{Client as _, Request, Response, Slave, rtu};

use crate::Result;
use crate::common::ms;
use crate::frame::{BROADCAST, Frame, WRITE_SEVERAL, to_bytes};

/// The time that servers get to act on a broadcast before anything else is sent.
const TURNAROUND: Duration = ms(100);

/// One unit. Clients for other units, in other tasks, could share a clone of the arbiter.
pub struct Client {
    bus: Arbiter,
    unit: u8,
    limit: Duration,
}

impl Client {
    pub fn new(port: SerialPort, unit: u8, limit: Duration) -> Self {
        let bus = Arbiter::new(port);
        bus.set_busy_limit(limit);
        Self { bus, unit, limit }
    }

    pub async fn read(&self, address: u16, count: u16) -> Result<Vec<u16>> {
        if self.unit == BROADCAST {
            return Err(
                "unit 0 is a broadcast, which no server answers, so it cannot be read".into()
            );
        }
        check_range(address, count)?;
        match self.call(Request::ReadHoldingRegisters(address, count)).await? {
            Response::ReadHoldingRegisters(values) if values.len() == count.into() => Ok(values),
            Response::ReadHoldingRegisters(values) => {
                Err(format!("asked for {count} registers, but the answer has {}", values.len())
                    .into())
            }
            other => Err(format!("the answer is {other:?}").into()),
        }
    }

    pub async fn write(&self, address: u16, values: &[u16]) -> Result<()> {
        let count = u16::try_from(values.len())?;
        check_range(address, count)?;
        if self.unit == BROADCAST {
            let data = [to_bytes(&[address, count]), vec![2 * count as u8], to_bytes(values)];
            return self.broadcast(WRITE_SEVERAL, data.concat()).await;
        }
        match self.call(Request::WriteMultipleRegisters(address, values.into())).await? {
            Response::WriteMultipleRegisters(first, done) if (first, done) == (address, count) => {
                Ok(())
            }
            Response::WriteMultipleRegisters(first, done) => Err(format!(
                "sent {count} registers from {address}, but the answer confirms {done} from {first}"
            )
            .into()),
            other => Err(format!("the answer is {other:?}").into()),
        }
    }

    async fn call(&self, request: Request<'_>) -> Result<Response> {
        let (unit, limit, mut has_begun) = (self.unit, self.limit, false);
        let turn = self.bus.turn(limit, |io| {
            has_begun = true;
            // Only an error of the line or of the protocol leaves a reply on its way, and so needs
            // the guard time. A unit's refusal is a whole reply.
            async move { rtu::attach_slave(io, Slave(unit)).call(request).await.map_err(to_io) }
        });
        match turn.await {
            Err(error) if has_begun && error.kind() == ErrorKind::TimedOut => {
                Err(format!("unit {unit} gave no answer in {limit:?}").into())
            }
            response => Ok(response??),
        }
    }

    /// tokio-modbus would wait for an answer.
    async fn broadcast(&self, function: u8, data: Vec<u8>) -> Result<()> {
        let frame = Frame { unit: BROADCAST, function, data }.encode();
        let settings = self.bus.connected().await?.settings()?;
        let pause = TURNAROUND.max(settings.modbus_gap());
        let limit = self.limit.saturating_add(settings.char_time() * frame.len() as u32 + pause);
        let turn = self.bus.turn(limit, |mut io| async move {
            io.write_all(&frame).await?;
            io.flush().await?;
            // Only a collision or damage can come now.
            match timeout(pause, tokio::io::copy(&mut io, &mut tokio::io::sink())).await {
                Ok(Err(error)) if error.kind() == ErrorKind::InvalidData => Err(error),
                _ => Ok(()),
            }
        });
        Ok(turn.await?)
    }
}

fn check_range(address: u16, count: u16) -> Result<()> {
    match address.checked_add(count - 1) {
        Some(_) => Ok(()),
        None => Err(format!("{count} registers from {address} go past the last, 65535").into()),
    }
}

fn to_io(error: tokio_modbus::Error) -> io::Error {
    match error {
        tokio_modbus::Error::Transport(error) => error,
        error => io::Error::other(error),
    }
}
