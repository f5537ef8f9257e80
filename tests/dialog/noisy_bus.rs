//! Six tasks poll Modbus units with tokio-modbus, through late replies, cancels, noise and an unplug.

use std::io::{self, ErrorKind};
use std::time::Duration;

use crc::{CRC_16_MODBUS, Crc};
use stopbit::SerialPort;
use stopbit::dialog::Arbiter;
use stopbit::reconnect::Reconnector;
use stopbit::sim::Bus;
use tokio::time::{sleep, timeout};
use tokio_modbus::prelude::{Reader, Slave, rtu};

use crate::common::*;

const SPEED: u32 = 115_200;
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
const LIMIT: Duration = Duration::from_millis(50);
const TASKS: u32 = 6;

/// Each register of a unit holds something else, and a reply does not say which was asked for.
fn value(unit: u8, register: u16) -> u16 {
    register.wrapping_mul(3).wrapping_add(unit.into())
}

/// Plays units 1 to 3. One reply in 25 comes after the limit, and up to almost twice that.
async fn units(port: SerialPort) -> io::Result<()> {
    let (gap, mut random) = (port.settings()?.modbus_gap(), fastrand::Rng::with_seed(2));
    loop {
        let mut request = Vec::new();
        port.read_until_idle(&mut request, gap, 256).await?;
        let (&[unit, 3, high, low, 0, 1, _, _], 0) = (&request[..], CRC.checksum(&request)) else {
            continue;
        };
        if random.u8(..25) == 0 {
            sleep(ms(random.u64(48..92))).await;
        }
        let [high, low] = value(unit, u16::from_be_bytes([high, low])).to_be_bytes();
        let reply = [unit, 3, 2, high, low];
        port.write_all(&[&reply[..], &CRC.checksum(&reply).to_le_bytes()].concat()).await?;
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outcome {
    Right,
    Wrong,
    TimedOut,
    Cancelled,
    Away,
    Garbled,
}

async fn poll(arbiter: Arbiter, seed: u32, requests: u32) -> Vec<Outcome> {
    let (mut random, mut outcomes) = (fastrand::Rng::with_seed(seed.into()), Vec::new());
    for _ in 0..requests {
        let (unit, register) = (random.u8(1..=3), random.u16(..));
        let turn = arbiter.turn(LIMIT, |io| async move {
            let mut client = rtu::attach_slave(io, Slave(unit));
            client.read_holding_registers(register, 1).await.map_err(|error| match error {
                tokio_modbus::Error::Transport(error) => error,
                error => io::Error::other(error),
            })
        });
        let patience = if random.u8(..10) == 0 { ms(random.u64(..60)) } else { Duration::MAX };
        outcomes.push(match timeout(patience, turn).await {
            Ok(Ok(values)) if values == Ok(vec![value(unit, register)]) => Outcome::Right,
            Ok(Ok(_)) => Outcome::Wrong,
            Ok(Err(error)) if error.kind() == ErrorKind::TimedOut => Outcome::TimedOut,
            Ok(Err(error)) if error.kind() == ErrorKind::BrokenPipe => {
                sleep(ms(100)).await;
                Outcome::Away
            }
            Ok(Err(_)) => Outcome::Garbled,
            Err(_) => Outcome::Cancelled,
        });
    }
    outcomes
}

/// Returns the number of wrong values.
async fn run(requests: u32, set_up: impl FnOnce(&Arbiter)) -> usize {
    let bus = Bus::with_seed(1);
    bus.set_bit_error_rate(0.0001);
    tokio::spawn(units(SerialPort::open(bus.tap().path(), SPEED).await.unwrap()));
    let tap = bus.tap();
    let reconnector = Reconnector::new(tap.path(), SerialPort::builder().baud_rate(SPEED));
    let arbiter = Arbiter::reconnecting(reconnector);
    set_up(&arbiter);
    let each = requests.div_ceil(TASKS);
    let tasks = tokio::task::JoinSet::from_iter((0..TASKS).map(|n| poll(arbiter.clone(), n, each)));
    sleep(ms(2) * requests).await;
    tap.unplug();
    sleep(ms(300)).await;
    tap.plug();

    let outcomes = tasks.join_all().await.concat();
    let count = |kind| outcomes.iter().filter(|&&outcome| outcome == kind).count();
    let kinds = [Outcome::Right, Outcome::TimedOut, Outcome::Cancelled, Outcome::Away];
    let counts = kinds.map(|kind| (kind, count(kind)));
    println!("{} requests: {counts:?}; {} stray bytes", outcomes.len(), arbiter.stray_bytes());
    assert!(counts.iter().all(|&(_, count)| count > 0), "a kind of trouble never happened");
    assert!(count(Outcome::Right) > outcomes.len() / 2);
    count(Outcome::Wrong)
}

#[tokio::test(start_paused = true)]
async fn no_value_is_wrong_but_some_are_without_the_guard_time() {
    assert_eq!(run(1500, |_| ()).await, 0);
    assert_ne!(run(1500, |arbiter| arbiter.set_guard(Duration::ZERO)).await, 0);
}

#[tokio::test(start_paused = true)]
#[ignore = "takes a while: hw-tests/run dialog"]
async fn no_value_is_wrong_in_100_000_requests() {
    assert_eq!(run(100_000, |_| ()).await, 0);
}
