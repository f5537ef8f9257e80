//! Six tasks poll pymodbus units through the arbiter, with tokio-modbus, over two joined ptys.

use std::io::{self, ErrorKind};
use std::process::Stdio;

use stopbit::dialog::Arbiter;
use stopbit::{Pty, SerialPort};
use tokio::task::JoinSet;
use tokio_modbus::prelude::{Reader, Slave, rtu};

use crate::common::program::Running;
use crate::common::*;

async fn read(arbiter: &Arbiter, unit: u8, register: u16) -> io::Result<Vec<u16>> {
    let exchange = |io| async move {
        let mut client = rtu::attach_slave(io, Slave(unit));
        client.read_holding_registers(register, 1).await.map_err(io::Error::other)
    };
    Ok(arbiter.turn(ms(1000), exchange).await?.unwrap())
}

#[tokio::test]
#[ignore = "needs pymodbus: hw-tests/run dialog"]
async fn six_tasks_get_their_own_values_although_some_replies_are_late() {
    let (mut near, mut far) = (Pty::new().unwrap(), Pty::new().unwrap());
    let mut python = tokio::process::Command::new(std::env::var("PYTHON").expect("PYTHON"));
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/hw-tests/peers/modbus_units.py"));
    python.arg(far.path()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    let mut units = Running::start(&mut python);
    assert_eq!(units.line().await.as_deref(), Some("ready"));
    let arbiter = Arbiter::new(SerialPort::open(near.path(), 115_200).await.unwrap());
    tokio::spawn(async move { tokio::io::copy_bidirectional(&mut near, &mut far).await });

    let poll = |task: u16| {
        let arbiter = arbiter.clone();
        async move {
            for round in 0..200 {
                // All ask one unit in a round, so only the arbiter can tell their replies apart.
                let (unit, register) = (1 + round % 3, 100 * task + round);
                if round == 50 * task && task % 2 == 1 {
                    fails(read(&arbiter, unit as u8, 900 + task).await, ErrorKind::TimedOut);
                }
                let values = read(&arbiter, unit as u8, register).await.unwrap();
                assert_eq!(values, [10_000 * unit + register]);
            }
        }
    };
    JoinSet::from_iter((0..6).map(poll)).join_all().await;
    assert_eq!(arbiter.stray_bytes(), 2 * 7, "two late replies");
}
