//! Paths, and how long a cable lives.

use std::io::ErrorKind;

use stopbit::sim::Bus;

use crate::common::*;
use crate::*;

#[test]
fn cables_in_parallel_never_meet() {
    std::thread::scope(|scope| {
        for id in 0..8 {
            scope.spawn(move || {
                let mut builder = tokio::runtime::Builder::new_current_thread();
                builder.enable_time().start_paused(true).build().unwrap().block_on(async {
                    for _ in 0..20 {
                        let (_cable, a, b) = pair("9600", "9600").await;
                        send(&a, &[id; 20]).await;
                        assert_eq!(heard(&b).await, [id; 20]);
                    }
                });
            });
        }
    });
}

#[tokio::test(start_paused = true)]
async fn a_dropped_cable_or_bus_is_unplugged_for_good() {
    let (cable, bus) = (Cable::new(), Bus::new());
    let ends = [cable.a().clone(), End::clone(&bus.tap())];
    let ports = [open(&ends[0], "9600").await, open(&ends[1], "9600").await];
    let waits = futures_util::future::join_all(ports.iter().map(SerialPort::disconnected));
    tokio::join!(soon(waits), async { drop((cable, bus)) });
    for (end, port) in ends.iter().zip(&ports) {
        end.plug();
        fails(port.write(b"x").await, ErrorKind::BrokenPipe);
        let error = fails(SerialPort::open(end.path(), 9600).await, ErrorKind::NotFound);
        let start = format!(
            "{}: cannot open: its simulated cable or bus has been dropped",
            end.path().display()
        );
        assert!(error.to_string().starts_with(&start), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_path_that_was_never_made_is_not_found() {
    for path in ["sim://", "sim://cable/a", "sim://cable0/c", "sim://bus99999999999999999999/tap0"]
    {
        fails(SerialPort::open(path, 9600).await, ErrorKind::NotFound);
    }
}

#[tokio::test(start_paused = true)]
async fn what_arrives_while_no_port_is_open_is_lost() {
    let cable = Cable::new();
    let a = open(cable.a(), "9600").await;
    send(&a, b"early").await;
    let b = open(cable.b(), "9600").await;
    send(&a, b"late").await;
    assert_eq!(heard(&b).await, b"late");
}

#[tokio::test(start_paused = true)]
async fn a_reopen_at_another_speed_lets_the_dropped_ports_output_finish() {
    let (cable, a, b) = pair("9600", "9600").await;
    a.write_all(&noise(1, 500)).await.unwrap();
    drop(a);
    let _again = open(cable.a(), "300").await;
    assert_eq!(heard(&b).await, noise(1, 500));
}

#[tokio::test(start_paused = true)]
async fn a_cable_serves_one_runtime_after_another() {
    let cable = Cable::new();
    drop(open(cable.a(), "9600").await);
    tokio::time::sleep(ms(3_600_000)).await;
    drop(open(cable.a(), "9600").await);
    let elsewhere = move || {
        runtime().block_on(async {
            let (a, b) = (open(cable.a(), "9600").await, open(cable.b(), "9600").await);
            soon(send(&a, b"hi")).await;
            take(&b, 2).await
        })
    };
    assert_eq!(std::thread::spawn(elsewhere).join().unwrap(), b"hi");
}
