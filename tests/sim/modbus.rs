//! tokio-modbus's client against three devices on a bus.

use std::io::ErrorKind;

use crc::{CRC_16_MODBUS, Crc};
use stopbit::reconnect::Reconnector;
use stopbit::sim::{Bus, Entry, Signal};
use tokio::time::{sleep, timeout};
use tokio_modbus::Error::Transport;
use tokio_modbus::client::Context;
use tokio_modbus::prelude::{Reader, Slave, SlaveContext, Writer, rtu};

use crate::common::*;
use crate::*;

const SETTINGS: &str = "19200 8E1";
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

/// A device that reads and writes holding registers, and comes back after an unplug.
async fn serve(end: End, unit: u8) {
    let mut registers = [u16::from(unit); 8];
    let mut reconnector = Reconnector::new(end.path(), &options(SETTINGS));
    while let Ok(port) = reconnector.connect().await {
        let (gap, mut frame) = (port.settings().unwrap().modbus_gap(), Vec::new());
        while port.read_until_idle(&mut frame, gap, 256).await.is_ok() {
            if let Some(mut reply) = answer(&std::mem::take(&mut frame), unit, &mut registers) {
                reply.extend(CRC.checksum(&reply).to_le_bytes());
                let _ = port.write_all(&reply).await;
            }
        }
    }
}

fn answer(frame: &[u8], unit: u8, registers: &mut [u16; 8]) -> Option<Vec<u8>> {
    let &[to, function, 0, address, high, low, _, _] = frame else { return None };
    if to != unit || CRC.checksum(frame) != 0 {
        return None;
    }
    if function == 6 {
        registers[usize::from(address)] = u16::from_be_bytes([high, low]);
        return Some(frame[..6].to_vec());
    }
    let values = registers[address.into()..][..low.into()].iter().flat_map(|it| it.to_be_bytes());
    Some([unit, function, 2 * low].into_iter().chain(values).collect())
}

#[derive(Debug, Default, PartialEq)]
struct Troubles {
    timeouts: [u32; 3],
    damaged: u32,
    hang_ups: u32,
}

struct Client {
    reconnector: Reconnector,
    context: Option<Context>,
    troubles: Troubles,
}

impl Client {
    /// Writes a register and reads all back, for as many tries as that takes.
    async fn exchange(&mut self, unit: u8, value: u16) -> Vec<u16> {
        for _ in 0..100 {
            let mut context = match self.context.take() {
                Some(context) => context,
                None => rtu::attach(self.reconnector.connect().await.unwrap()),
            };
            context.set_slave(Slave(unit));
            let attempt = async {
                sleep(ms(5)).await;
                context.write_single_register(7, value).await?.unwrap();
                sleep(ms(5)).await;
                Ok(context.read_holding_registers(0, 8).await?.unwrap())
            };
            // After any trouble the port is opened anew, so that nothing is left of a bad frame.
            match timeout(ms(200), attempt).await {
                Ok(Ok(registers)) => {
                    self.context = Some(context);
                    return registers;
                }
                Ok(Err(Transport(error))) if error.kind() == ErrorKind::BrokenPipe => {
                    self.troubles.hang_ups += 1;
                }
                Ok(Err(_)) => self.troubles.damaged += 1,
                Err(_) => self.troubles.timeouts[usize::from(unit) - 1] += 1,
            }
        }
        panic!("unit {unit} never answered: {:?}", self.troubles);
    }
}

async fn poll_three_devices(seed: u64, echo: bool) -> (Troubles, Vec<Entry>) {
    let bus = Bus::with_seed(seed);
    bus.set_bit_error_rate(0.0005);
    let (record, tap) = (bus.record(), bus.tap());
    tap.set_echo(echo);
    let devices = [1, 2, 3].map(|unit| (End::clone(&bus.tap()), unit));
    let _tasks =
        tokio::task::JoinSet::from_iter(devices.clone().map(|(end, unit)| serve(end, unit)));
    let reconnector = Reconnector::new(tap.path(), options(SETTINGS).remove_echo(echo));

    let mut client = Client { reconnector, context: None, troubles: Troubles::default() };
    for round in 0..40 {
        // First a device, and later the client's own adapter, goes away in the middle of a request.
        for (when, end) in [(10, &devices[1].0), (25, &tap)] {
            if round == when {
                let end = End::clone(end);
                tokio::spawn(async move {
                    sleep(ms(7)).await;
                    end.unplug();
                    sleep(ms(10_000)).await;
                    end.plug();
                });
            }
        }
        for unit in 1..=3 {
            let mut expected = [u16::from(unit); 8];
            expected[7] = 1000 * u16::from(unit) + round;
            let registers = client.exchange(unit, expected[7]).await;
            assert_eq!(registers, expected, "{record:?}");
        }
    }
    (client.troubles, record.entries())
}

#[tokio::test(start_paused = true)]
async fn every_answer_is_right_through_noise_and_unplugs() {
    for echo in [false, true] {
        let (troubles, wire) = poll_three_devices(7, echo).await;
        let damaged = wire.iter().filter(|it| matches!(it.signal, Signal::Damaged(_))).count();
        let [first, absent, third] = troubles.timeouts;
        assert!(damaged > 10 && first + third > 0, "the noise did nothing: {troubles:?}");
        assert!(absent >= 14, "ten seconds without the device: {troubles:?}");
        assert_eq!((troubles.hang_ups, troubles.damaged > 0), (1, echo), "{troubles:?}");
        assert!(poll_three_devices(7, echo).await == (troubles, wire), "it did not replay");
    }
}

#[tokio::test(start_paused = true)]
async fn an_echo_passes_for_an_absent_devices_answer_unless_it_is_removed() {
    let bus = Bus::new();
    let tap = bus.tap();
    tap.set_echo(true);
    for remove in [false, true] {
        let port = options(SETTINGS).remove_echo(remove).open(tap.path()).await.unwrap();
        let mut client = rtu::attach_slave(port, Slave(9));
        let written = timeout(ms(200), client.write_single_register(0, 1)).await;
        assert_eq!(matches!(written, Ok(Ok(Ok(())))), !remove, "{written:?}");
    }
}
