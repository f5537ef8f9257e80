//! A pty carries no breaks, but it does double FF. `hw-tests` has the real breaks.

#![cfg(target_os = "linux")]

use stopbit::{Event, Pty, Queue, SerialPort};
use tokio::io::AsyncReadExt;

use crate::common::*;

const LOOKS_MARKED: &[u8] = b"\xff\0\0\xff\0a\xff\xff\xff";

#[tokio::test]
async fn sound_bytes_are_never_events_and_marks_never_data() {
    let (port, far) = pair_with("9600 errors=report breaks=report").await;
    far.write_all(LOOKS_MARKED).await.unwrap();
    for &byte in LOOKS_MARKED {
        let mut buf = [1];
        assert_eq!((soon(port.read_event(&mut buf)).await.unwrap(), buf), (Event::Data(1), [byte]));
    }
    stress::stream(&far, &port, 1, 100_000).await;
}

#[tokio::test]
async fn queued_input_is_decoded_by_the_mode_that_it_arrived_under() {
    let (port, far) = pair_with("9600").await;
    let mut held = 0;
    for (next, length) in
        [("9600 breaks=report", 9), ("9600", 14), ("9600 breaks=report", 9), ("9600", 14)]
    {
        far.write_all(LOOKS_MARKED).await.unwrap();
        held += length;
        queued(&port, held).await;
        set(&port, next).await;
    }
    far.write_all(LOOKS_MARKED).await.unwrap();
    assert_eq!(take(&port, 45).await, LOOKS_MARKED.repeat(5));
}

#[tokio::test]
async fn input_held_for_decoding_is_counted_and_discarded_with_the_rest() {
    let (port, far) = pair_with("9600 breaks=report").await;
    far.write_all(b"abc").await.unwrap();
    queued(&port, 3).await;
    assert_eq!((take(&port, 1).await, port.input_queued().unwrap()), (b"a".to_vec(), 2));
    port.discard(Queue::Input).await.unwrap();
    far.write_all(b"z").await.unwrap();
    assert_eq!(one_read(&port).await, b"z");
}

/// The reactor never hears of input that was taken from the kernel before it looked.
#[tokio::test]
async fn input_held_for_decoding_wakes_every_kind_of_reader() {
    let (port, far) = pair_with("9600 breaks=report").await;
    let (mut reader, writer) = port.into_split();
    let writer = std::sync::Arc::new(writer);
    let shared = writer.clone();
    let by_poll = tokio::spawn(async move { reader.read_u8().await.unwrap() });
    let by_reference = tokio::spawn(async move { take(&shared, 1).await[0] });
    tokio::task::yield_now().await;

    far.try_write(b"xxxx").unwrap();
    assert_eq!(writer.try_read(&mut [0]).unwrap(), 1);
    assert_eq!([soon(by_poll).await.unwrap(), soon(by_reference).await.unwrap()], *b"xx");
    soon(writer.readable()).await.unwrap();
    assert_eq!(take(&writer, 1).await, b"x");
    stays_pending(writer.readable()).await;
}

#[tokio::test]
async fn the_devices_end_of_a_pty_does_not_take_on_the_ports_mode() {
    let (port, far) = pair_with("9600 breaks=report").await;
    assert_eq!(far.settings().unwrap(), port.settings().unwrap());
    port.write_all(LOOKS_MARKED).await.unwrap();
    assert_eq!(take(&far, LOOKS_MARKED.len()).await, LOOKS_MARKED);
}

#[tokio::test]
async fn a_reader_that_waited_before_marks_were_turned_on_is_woken_for_held_input() {
    let far = Pty::new().unwrap();
    let port = SerialPort::open(far.path(), 9600).await.unwrap();
    let port = std::sync::Arc::new(port);
    let waiting = port.clone();
    let reader = tokio::spawn(async move { take(&waiting, 2).await });
    tokio::task::yield_now().await;
    set(&port, "9600 breaks=report").await;
    far.try_write(b"abc").unwrap();
    assert_eq!(port.try_read(&mut [0]).unwrap(), 1);
    assert_eq!(soon(reader).await.unwrap(), b"bc");
}
