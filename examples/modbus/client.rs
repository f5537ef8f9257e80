//! One request, through tokio-modbus.
//!
//! Its `Reader` and `Writer` check an answer against the request only in a debug build, and by a
//! panic, so we make the calls ourselves.

use std::time::Duration;

use stopbit::SerialPort;
use tokio::time::timeout;
use tokio_modbus::prelude::{Client as _, Request, Response, Slave, rtu};

use crate::Result;
use crate::common::ms;
use crate::frame::{BROADCAST, Frame, WRITE_SEVERAL, to_bytes};

/// The time that servers get to act on a broadcast before anything else is sent.
const TURNAROUND: Duration = ms(100);

pub struct Client {
    pub port: SerialPort,
    pub unit: u8,
    pub gap: Duration,
    pub patience: Duration,
}

impl Client {
    pub async fn read(self, address: u16, count: u16) -> Result<Vec<u16>> {
        if self.unit == BROADCAST {
            return Err(
                "unit 0 is a broadcast, which no server answers, so it cannot be read".into()
            );
        }
        self.prepare(address, count).await?;
        match self.call(Request::ReadHoldingRegisters(address, count)).await? {
            Response::ReadHoldingRegisters(values) if values.len() == count.into() => Ok(values),
            Response::ReadHoldingRegisters(values) => {
                Err(format!("asked for {count} registers, but the answer has {}", values.len())
                    .into())
            }
            other => Err(format!("the answer is {other:?}").into()),
        }
    }

    pub async fn write(self, address: u16, values: &[u16]) -> Result<()> {
        let count = u16::try_from(values.len())?;
        self.prepare(address, count).await?;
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

    async fn prepare(&self, address: u16, count: u16) -> Result<()> {
        if address.checked_add(count - 1).is_none() {
            return Err(format!("{count} registers from {address} go past the last, 65535").into());
        }
        // A frame must follow a silence.
        self.port.discard_until_quiet(self.gap, self.patience).await?;
        Ok(())
    }

    async fn call(self, request: Request<'_>) -> Result<Response> {
        let Self { port, unit, patience, .. } = self;
        let late = |_| format!("unit {unit} gave no answer in {patience:?}");
        let mut server = rtu::attach_slave(port, Slave(unit));
        Ok(timeout(patience, server.call(request)).await.map_err(late)???)
    }

    /// tokio-modbus would wait for an answer.
    async fn broadcast(self, function: u8, data: Vec<u8>) -> Result<()> {
        let frame = Frame { unit: BROADCAST, function, data }.encode();
        let send = async {
            self.port.write_all(&frame).await?;
            self.port.drain().await
        };
        let limit =
            self.patience.saturating_add(self.port.settings()?.char_time() * frame.len() as u32);
        timeout(limit, send)
            .await
            .map_err(|_| format!("the line took no broadcast in {limit:?}"))??;
        // Only a collision or damage can come now.
        if let Ok(Err(error)) = timeout(TURNAROUND.max(self.gap), self.port.read(&mut [0])).await {
            if error.kind() == std::io::ErrorKind::InvalidData {
                return Err(error.into());
            }
        }
        Ok(self.port.close().await?)
    }
}
