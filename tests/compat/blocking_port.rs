//! What synchronous libraries need of the blocking port.

use std::io::{self, ErrorKind, Read};

use stopbit::{Error, Reason, blocking};

use crate::common::*;
use crate::ends::{Link, on_a_thread};

#[track_caller]
fn was_interrupted<T: std::fmt::Debug>(result: io::Result<T>) {
    let error = fails(result, ErrorKind::ConnectionAborted);
    assert_eq!(Error::of(&error).unwrap().reason(), &Reason::Interrupted);
}

#[tokio::test]
async fn an_interrupt_ends_every_wait_for_input_whenever_it_comes_and_loses_nothing() {
    let waits: [fn(&blocking::SerialPort) -> io::Result<usize>; 4] = [
        |mut port| port.read_exact(&mut [0; 8]).map(|()| 8),
        |port| port.read_until_idle(&mut Vec::new(), ms(1), 8),
        |port| port.read_timed(&mut Vec::new(), 1, ms(1)),
        |port| port.discard_until_quiet(DEADLINE * 2, DEADLINE * 4),
    ];
    for link in Link::all().await {
        let mut port = link.open_blocking().await;
        // Before the calls, while a read is in poll(2), and after it has moved to the runtime.
        for delay in [0, 10, 80] {
            let waiting = waits.map(|wait| {
                let handle = port.try_clone().unwrap();
                on_a_thread(move || wait(&handle))
            });
            std::thread::sleep(ms(delay));
            port.interrupt_reads();
            for wait in waiting {
                was_interrupted(wait.await);
            }
            port.resume_reads();
        }

        port.interrupt_reads();
        link.device.write_all(b"kept").await.unwrap();
        eventually("it arrives", || port.input_queued().unwrap() == 4).await;
        was_interrupted(port.read(&mut [0; 4]));
        io::Write::write_all(&mut port, b"!").unwrap();
        assert_eq!(take(&link.device, 1).await, b"!");
        port.resume_reads();
        let mut kept = [0; 4];
        port.read_exact(&mut kept).unwrap();
        assert_eq!(&kept, b"kept");
    }
}

#[tokio::test]
async fn a_blocking_port_becomes_async_on_a_thread_with_no_runtime() {
    for link in Link::all().await {
        let mut port = link.open_blocking().await;
        link.device.write_all(b"ab").await.unwrap();
        let port = on_a_thread(move || {
            // A timed read waits on the background runtime, so the port has joined that.
            port.read_timed(&mut (&mut [0][..]), 1, DEADLINE).unwrap();
            io::Write::write_all(&mut port, b"1").unwrap();
            port.into_async().unwrap()
        });
        let port = port.await;
        assert_eq!(take(&port, 1).await, b"b");
        stays_pending(port.read(&mut [0])).await;
        port.write_all(b"2").await.unwrap();
        assert_eq!(take(&link.device, 2).await, b"12");
        link.device.write_all(b"c").await.unwrap();
        assert_eq!(take(&port, 1).await, b"c");
        drop(link);
        fails(soon(port.read(&mut [0])).await, ErrorKind::BrokenPipe);
    }
}

#[tokio::test]
async fn a_port_with_another_handle_stays_blocking_and_open() {
    let link = Link::cable().await;
    let mut port = link.open_blocking().await;
    fails(port.try_clone().unwrap().into_async(), ErrorKind::InvalidInput);
    io::Write::write_all(&mut port, b"!").unwrap();
    assert_eq!(take(&link.device, 1).await, b"!");
    assert_eq!(port.stats().bytes_written, 1);
    assert_eq!(port.into_async().unwrap().stats().bytes_written, 1);
}
