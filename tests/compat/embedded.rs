//! The embedded-io traits give the same answers on every kind of port.

use std::io::ErrorKind;
use std::pin::pin;

use crate::common::*;
use crate::ends::{Link, on_a_thread};

/// The same tests for one version of the blocking traits and of the async ones.
macro_rules! tests {
    ($version:ident, $blocking:ident, $async:ident) => {
        mod $version {
            use super::*;

            #[tokio::test]
            async fn read_ready_is_true_exactly_when_a_read_would_not_wait() {
                use $async::{Read, ReadReady};

                for link in Link::all().await {
                    let mut port = link.open().await;
                    assert!(!port.read_ready().unwrap());
                    link.device.write_all(b"ab").await.unwrap();
                    queued(&port, 2).await;
                    for expected in *b"ab" {
                        assert!(port.read_ready().unwrap());
                        let mut byte = [0];
                        assert_eq!(soon(Read::read(&mut port, &mut byte)).await.unwrap(), 1);
                        assert_eq!(byte, [expected]);
                    }
                    // The last read filled its buffer, so the reactor still calls the port readable.
                    assert!(!port.read_ready().unwrap());
                    drop(link);
                    eventually("the hang-up is ready", || port.read_ready().unwrap()).await;
                    fails(soon(Read::read(&mut port, &mut [0])).await, ErrorKind::BrokenPipe);
                }
            }

            #[tokio::test]
            async fn a_fresh_port_is_ready_to_write_and_its_halves_carry_bytes() {
                use $async::{Read, Write, WriteReady};

                for link in Link::all().await {
                    let (mut reader, mut writer) = link.open().await.into_split();
                    assert!(writer.write_ready().unwrap(), "{:?}", link.path);
                    Write::write_all(&mut writer, b"ping").await.unwrap();
                    let flush = soon(Write::flush(&mut writer));
                    let (flushed, received) = tokio::join!(flush, take(&link.device, 4));
                    assert_eq!((flushed.unwrap(), received), ((), b"ping".to_vec()));
                    link.device.write_all(b"pong").await.unwrap();
                    let mut reply = [0; 4];
                    soon(Read::read_exact(&mut reader, &mut reply)).await.unwrap();
                    assert_eq!(&reply, b"pong");
                }
            }

            #[tokio::test]
            async fn a_write_never_waits_after_write_ready() {
                use $async::{Write, WriteReady};

                for link in Link::all().await {
                    let mut port = link.open().await;
                    let mut written = 0;
                    // Nothing else runs meanwhile, and the device reads nothing, so the queue fills.
                    while port.write_ready().unwrap() {
                        let write =
                            pin!(tokio::task::unconstrained(Write::write(&mut port, &[0; 256])));
                        match poll_once(write).await {
                            std::task::Poll::Ready(count) => written += count.unwrap(),
                            _ => panic!("{:?} waited after {written} bytes", link.path),
                        }
                    }
                    assert!(written > 0);
                    port.discard(stopbit::Queue::Output).await.unwrap();
                }
            }

            #[tokio::test]
            async fn the_blocking_port_has_the_blocking_traits() {
                use $blocking::{Read, ReadReady, Write, WriteReady};

                for link in Link::all().await {
                    let mut port = link.open_blocking().await;
                    let driver = on_a_thread(move || {
                        assert!(port.write_ready().unwrap() && !port.read_ready().unwrap());
                        port.write_all(b"ping").unwrap();
                        Write::flush(&mut port).unwrap();
                        while !port.read_ready().unwrap() {
                            std::thread::sleep(ms(1));
                        }
                        let mut reply = [0; 4];
                        port.read_exact(&mut reply).unwrap();
                        (reply, port.read_ready().unwrap())
                    });
                    assert_eq!(take(&link.device, 4).await, b"ping");
                    link.device.write_all(b"pong").await.unwrap();
                    assert_eq!(driver.await, (*b"pong", false));
                }
            }
        }
    };
}

tests!(version_06, embedded_io_06, embedded_io_async_06);
tests!(version_07, embedded_io_07, embedded_io_async_07);
