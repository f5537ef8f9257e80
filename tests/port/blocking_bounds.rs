//! On the blocking port, the write timeout bounds every call that can wait for the line.

use std::io::{ErrorKind, Write};
use std::time::Duration;

use stopbit::sim::Cable;
use stopbit::{Queue, SerialPort};

use crate::common::*;

#[tokio::test]
async fn a_control_behind_a_stalled_one_and_a_close_time_out() {
    let calls = tokio::task::spawn_blocking(|| {
        let (cable, mut options) = (Cable::new(), SerialPort::builder());
        let _far = options.clone().rts(false).open_blocking(cable.b().path()).unwrap();
        options.rts_cts(true).close_grace(Duration::MAX);
        let mut port = options.open_blocking(cable.a().path()).unwrap();
        port.write_all(&[b'x'; 100]).unwrap();
        let patient = port.try_clone().unwrap();
        let stalled = std::thread::spawn(move || patient.set_baud_rate(19_200));

        port.set_write_timeout(Some(ms(10))).unwrap();
        // The call succeeds until the other thread's is ahead of it in the queue.
        let behind = std::iter::repeat_with(|| port.set_dtr(true)).find(Result::is_err);
        fails(behind.unwrap(), ErrorKind::TimedOut);
        port.discard(Queue::Output).unwrap();
        stalled.join().unwrap().unwrap();

        port.write_all(&[b'x'; 100]).unwrap();
        fails(port.close(), ErrorKind::TimedOut);
    });
    soon(calls).await.unwrap();
}
