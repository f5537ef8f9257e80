//! What `Frames` makes of silences, hang-ups and gaps.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::{FutureExt, Stream, StreamExt};
use stopbit::SerialPort;
use stopbit::codec::{BadFrame, Frames, IdleGap, LineCodec};
use stopbit::reconnect::Reconnector;
use stopbit::sim::Cable;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::time::{Instant, sleep, timeout};

use crate::common::*;
use crate::{Item, packet, packet_codec, sound};

/// Returns a cable, the port at one end and the device at the other.
async fn connect() -> (Cable, SerialPort, SerialPort) {
    let cable = Cable::new();
    let port = SerialPort::open(cable.a().path(), 9600).await.unwrap();
    let device = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    (cable, port, device)
}

async fn send(device: &SerialPort, bytes: impl AsRef<[u8]>) {
    device.write_all(bytes.as_ref()).await.unwrap();
    device.drain().await.unwrap();
}

async fn next(frames: &mut (impl Stream<Item = io::Result<Item>> + Unpin)) -> io::Result<Item> {
    soon(frames.next()).await.expect("the stream ended")
}

#[tokio::test(start_paused = true)]
async fn only_a_whole_gap_ends_a_burst_however_often_the_wait_is_cancelled() {
    let (_cable, port, device) = connect().await;
    let mut frames = Frames::new(port, IdleGap::new(ms(20)).max_frame_size(4));
    tokio::spawn(async move {
        for (bytes, pause) in [("ab", 17), ("cd", 23), ("too long", 23), ("e", 60_000)] {
            send(&device, bytes).await;
            sleep(ms(pause)).await;
        }
    });
    let (mut items, end) = (Vec::new(), Instant::now() + ms(500));
    while Instant::now() < end {
        items.extend(timeout(ms(3), next(&mut frames)).await.ok().map(Result::unwrap));
    }
    assert_eq!(items, [sound("abcd"), Err(BadFrame::TooLong), sound("e")]);
}

#[tokio::test(start_paused = true)]
async fn bytes_that_are_waiting_win_over_a_gap_that_has_passed() {
    let (_cable, port, device) = connect().await;
    let mut frames = Frames::new(port, IdleGap::new(ms(20)));
    send(&device, "ab").await;
    assert!(frames.next().now_or_never().is_none());
    send(&device, "cd").await;
    sleep(ms(100)).await;
    assert_eq!(next(&mut frames).await.unwrap(), sound("abcd"));
}

#[tokio::test(start_paused = true)]
async fn a_silence_ends_a_line_and_a_damaged_frame() {
    let (_cable, port, device) = connect().await;
    set(&port, "9600 breaks=report").await;
    let mut lines = Frames::new(port, LineCodec::new()).idle_gap(ms(50));
    send(&device, "log").await;
    device.send_break_for(ms(5)).await.unwrap();
    assert_eq!(next(&mut lines).await.unwrap(), Err(BadFrame::Damaged));
    stays_pending(lines.next()).await;
    send(&device, "login: ").await;
    assert_eq!(next(&mut lines).await.unwrap(), sound("login: "));
}

#[tokio::test(start_paused = true)]
async fn a_silence_or_a_hang_up_frees_the_packets_behind_a_false_header() {
    for hangs_up in [false, true] {
        let (cable, port, device) = connect().await;
        let mut frames = Frames::new(port, packet_codec());
        send(&device, [b"\xaa\x55\x10\x00", &packet(b"reply")[..]].concat()).await;
        if hangs_up {
            cable.a().unplug();
        } else {
            frames = frames.idle_gap(ms(50));
        }
        assert_eq!(next(&mut frames).await.unwrap(), Err(BadFrame::Truncated));
        assert_eq!(next(&mut frames).await.unwrap(), sound(packet(b"reply")));
        assert_eq!(frames.codec().skipped(), 4);
    }
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_reports_the_half_line_then_the_error_and_ends_the_stream() {
    let (cable, mut port, device) = connect().await;
    let mut lines = Frames::new(&mut port, LineCodec::new());
    send(&device, "T=125\nT=1").await;
    cable.a().unplug();
    assert_eq!(next(&mut lines).await.unwrap(), sound("T=125"));
    assert_eq!(next(&mut lines).await.unwrap(), Err(BadFrame::Truncated));
    fails(next(&mut lines).await, ErrorKind::BrokenPipe);
    assert!(lines.next().await.is_none() && lines.next().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn it_goes_on_through_the_gaps_of_a_reconnecting_port() {
    let cable = Cable::new();
    let device = SerialPort::open(cable.b().path(), 9600).await.unwrap();
    let port = Reconnector::new(cable.a().path(), &SerialPort::builder()).start().unwrap();
    let mut lines = Frames::new(port, LineCodec::new());
    for half in ["T=1", ""] {
        lines.get_ref().connected().await.unwrap();
        send(&device, half).await;
        cable.a().unplug();
        cable.a().plug();
        if !half.is_empty() {
            assert_eq!(next(&mut lines).await.unwrap(), Err(BadFrame::Truncated));
        }
        fails(next(&mut lines).await, ErrorKind::BrokenPipe);
    }
    lines.get_ref().connected().await.unwrap();
    send(&device, "T=126\nrest").await;
    assert_eq!(next(&mut lines).await.unwrap(), sound("T=126"));
    assert_eq!(lines.into_parts().1, "rest");
}

#[tokio::test]
async fn invalid_data_from_another_kind_of_reader_ends_the_stream() {
    struct Broken;
    impl AsyncRead for Broken {
        fn poll_read(
            self: Pin<&mut Self>,
            _: &mut Context<'_>,
            _: &mut ReadBuf<'_>,
        ) -> Poll<io::Result<()>> {
            Poll::Ready(Err(ErrorKind::InvalidData.into()))
        }
    }
    let mut lines = Frames::new(Broken, LineCodec::new());
    fails(next(&mut lines).await, ErrorKind::InvalidData);
    assert!(lines.next().await.is_none());
}
