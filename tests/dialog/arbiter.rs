use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join_all;
use stopbit::SerialPort;
use stopbit::dialog::{Arbiter, Turn};
use stopbit::reconnect::Reconnector;
use stopbit::sim::Cable;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};

use crate::common::*;
use crate::{assert_says, cable};

/// At this speed a character takes 10 ms, and Modbus's gap 35 ms.
const SLOW: u32 = 1000;

/// Sends one byte, and returns the one that comes back.
async fn ask(arbiter: &Arbiter, byte: u8, limit: Duration) -> io::Result<u8> {
    let exchange = |mut io: Turn| async move {
        io.write_u8(byte).await?;
        io.read_u8().await
    };
    arbiter.turn(limit, exchange).await
}

/// Plays a device that sends each byte back after that many times 10 ms.
fn repeat_after_a_while(mut device: SerialPort) {
    tokio::spawn(async move {
        while let Ok(byte) = device.read_u8().await {
            sleep(ms(10) * byte.into()).await;
            let _ = device.write_u8(byte).await;
        }
    });
}

async fn start_of_a_turn(arbiter: &Arbiter) -> io::Result<Instant> {
    arbiter.turn(ms(100), |_| async { Ok(Instant::now()) }).await
}

#[track_caller]
fn assert_about(time: Duration, millis: u64) {
    assert!((ms(millis)..=ms(millis + 2)).contains(&time), "{time:?} is not about {millis} ms");
}

#[tokio::test(start_paused = true)]
async fn turns_are_first_come_first_served_and_their_limit_starts_with_them() {
    let (_cable, port, device) = cable(SLOW).await;
    repeat_after_a_while(device);
    let (arbiter, order) = (Arbiter::new(port), Arc::new(Mutex::new(Vec::new())));
    let tasks = [5, 1, 4, 2, 3].map(|byte| {
        let (arbiter, order) = (arbiter.clone(), order.clone());
        tokio::spawn(async move {
            for _ in 0..2 {
                let answer = ask(&arbiter, byte, ms(80)).await.unwrap();
                order.lock().unwrap().push(answer);
            }
        })
    });
    join_all(tasks).await.into_iter().for_each(Result::unwrap);
    assert_eq!(*order.lock().unwrap(), [5, 1, 4, 2, 3, 5, 1, 4, 2, 3]);
    assert_eq!(arbiter.stray_bytes(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_turn_begins_after_our_output_and_a_silence() {
    let (_cable, port, device) = cable(SLOW).await;
    let arbiter = Arbiter::new(port);
    let broadcast = |mut io: Turn| async move { io.write_all(&[0; 500]).await };
    arbiter.turn(ms(1), broadcast).await.unwrap();
    let written = Instant::now();
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - written, 5000 + 35);

    let chatter = Instant::now();
    device.write_all(b"chatter").await.unwrap();
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - chatter, 70 + 35);
    assert_eq!((arbiter.stray_bytes(), arbiter.take_stray()), (7, "chatter".into()));
    assert_eq!(arbiter.take_stray(), "");

    // A line that has long been silent costs no wait.
    sleep(ms(1000)).await;
    let asked = Instant::now();
    assert_eq!(start_of_a_turn(&arbiter).await.unwrap(), asked);
    arbiter.clone().set_gap(ms(200));
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - asked, 200);
}

#[tokio::test(start_paused = true)]
async fn the_default_gap_follows_the_ports_speed() {
    let (_cable, port, _device) = cable(115_200).await;
    let arbiter = Arbiter::new(port);
    let slow_down = |_| async { arbiter.connected().await?.set_baud_rate(SLOW).await };
    arbiter.turn(ms(100), slow_down).await.unwrap();
    let changed = Instant::now();
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - changed, 35);
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_is_stray_after_a_timeout_a_cancel_an_error_and_a_panic() {
    for ending in ["timeout", "cancel", "error", "panic"] {
        let (_cable, port, device) = cable(115_200).await;
        repeat_after_a_while(device);
        let arbiter = Arbiter::new(port);
        sleep(ms(10)).await;
        let (began, clone) = (Instant::now(), arbiter.clone());
        let exchange = move |mut io: Turn| async move {
            io.write_u8(19).await?;
            assert_ne!(ending, "panic", "this is meant to happen");
            if ending == "error" { Err(ErrorKind::InvalidData.into()) } else { io.read_u8().await }
        };
        let patience = if ending == "cancel" { ms(1) } else { DEADLINE };
        let first =
            tokio::spawn(async move { timeout(patience, clone.turn(ms(100), exchange)).await });
        assert!(!matches!(first.await, Ok(Ok(Ok(_)))));

        assert_about(start_of_a_turn(&arbiter).await.unwrap() - began, 200);
        assert_eq!(ask(&arbiter, 1, ms(100)).await.unwrap(), 1);
        assert_eq!(arbiter.take_stray()[..], [19], "{ending}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_guard_time_of_our_own_runs_from_the_end_of_the_output() {
    let (_cable, port, _device) = cable(SLOW).await;
    let arbiter = Arbiter::new(port);
    arbiter.set_guard(ms(300));
    sleep(ms(50)).await;
    let began = Instant::now();
    assert!(timeout(ms(1), ask(&arbiter, 0, Duration::MAX)).await.is_err());
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - began, 10 + 300);
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_turns_bytes_leave_and_its_guard_waits_for_them() {
    let (_cable, port, device) = cable(SLOW).await;
    let arbiter = Arbiter::new(port);
    sleep(ms(50)).await;
    let (began, request) = (Instant::now(), noise(1, 100));
    let exchange = async |mut io: Turn| io.write_all(&request).await.and(io.read_u8().await);
    stays_pending(arbiter.turn(ms(100), exchange)).await;
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - began, 1000 + 100);
    assert_eq!(one_read(&device).await, request);
}

#[tokio::test(start_paused = true)]
async fn a_turn_that_is_cancelled_in_the_queue_sends_nothing_and_costs_nothing() {
    let (_cable, port, device) = cable(SLOW).await;
    let (arbiter, made) = (Arbiter::new(port), Instant::now());
    assert!(timeout(ms(20), ask(&arbiter, 7, DEADLINE)).await.is_err());
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - made, 35);
    assert_eq!(device.input_queued().unwrap(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_handle_is_of_no_use_after_its_turn() {
    let (cable, port, device) = cable(SLOW).await;
    let arbiter = Arbiter::new(port);
    let leak = |io| async move {
        let (mut reader, writer) = tokio::io::split(io);
        let reading = tokio::spawn(async move { reader.read_u8().await });
        sleep(ms(5)).await;
        Ok((reading, writer))
    };
    let (reading, mut writer) = arbiter.turn(DEADLINE, leak).await.unwrap();
    fails(timeout(ms(1), reading).await.unwrap().unwrap(), ErrorKind::NotConnected);
    let meddle = |_| async move {
        fails(writer.write_u8(1).await, ErrorKind::NotConnected);
        fails(writer.flush().await, ErrorKind::NotConnected);
        Ok(())
    };
    arbiter.turn(ms(100), meddle).await.unwrap();
    stays_pending(device.read(&mut [0])).await;

    drop(arbiter);
    SerialPort::open(cable.a().path(), 9600).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn turns_fail_together_on_a_line_that_is_never_silent() {
    let (_cable, port, device) = cable(SLOW).await;
    let (arbiter, asked) = (Arbiter::new(port), Instant::now());
    device.write_all(&[b'x'; 1000]).await.unwrap();
    for result in join_all([(); 5].map(|()| start_of_a_turn(&arbiter))).await {
        assert_says(&fails(result, ErrorKind::TimedOut), "has not been silent");
    }
    assert!((ms(3560)..=ms(3560 + 35)).contains(&asked.elapsed()));

    arbiter.set_busy_limit(ms(500));
    let asked = Instant::now();
    fails(start_of_a_turn(&arbiter).await, ErrorKind::TimedOut);
    assert!((ms(500)..=ms(500 + 35)).contains(&asked.elapsed()));
    device.write_all(&noise(1, 5000)).await.unwrap();
    sleep(ms(60_000)).await;
    start_of_a_turn(&arbiter).await.unwrap();
    assert_eq!(arbiter.stray_bytes(), 6000);
    assert_eq!(arbiter.take_stray(), noise(1, 5000)[5000 - 4096..]);
}

#[tokio::test(start_paused = true)]
async fn damaged_bytes_are_not_silence() {
    let (_cable, port, device) = cable(SLOW).await;
    set(&port, "1000 8E1 errors=report breaks=report").await;
    set(&device, "1000 8O1").await;
    let (arbiter, began) = (Arbiter::new(port), Instant::now());
    device.write_all(&[0x55; 10]).await.unwrap();
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - began, 110 + 38);
}

#[tokio::test(start_paused = true)]
async fn turns_fail_while_output_is_stalled_and_its_late_reply_is_still_stray() {
    let (cable, port, device) = cable(115_200).await;
    repeat_after_a_while(device);
    let arbiter = Arbiter::new(port);
    arbiter.set_busy_limit(ms(500));
    cable.a().set_stalled(true);
    fails(ask(&arbiter, 30, ms(400)).await, ErrorKind::TimedOut);
    for _ in 0..3 {
        let asked = Instant::now();
        assert_says(&fails(ask(&arbiter, 2, ms(400)).await, ErrorKind::TimedOut), "has not left");
        assert!((ms(500)..=ms(602)).contains(&asked.elapsed()));
    }
    cable.a().set_stalled(false);
    assert_eq!(ask(&arbiter, 1, ms(400)).await.unwrap(), 1);
    assert_eq!(arbiter.take_stray()[..], [30]);
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_fails_every_waiting_turn_at_once() {
    let (cable, port, device) = cable(SLOW).await;
    let arbiter = Arbiter::new(port);
    let dawdle = arbiter.turn(DEADLINE, |mut io| async move {
        device.write_all(b"!").await?;
        sleep(ms(5000)).await;
        io.read_u8().await
    });
    let wait = async {
        let results = join_all([1, 2, 3].map(|byte| ask(&arbiter, byte, DEADLINE))).await;
        results.into_iter().for_each(|result| _ = fails(result, ErrorKind::BrokenPipe));
        Instant::now()
    };
    let unplug = async {
        sleep(ms(100)).await;
        cable.a().unplug();
        Instant::now()
    };
    let (last_input, failed, unplugged) = tokio::join!(biased; dawdle, wait, unplug);
    assert_eq!((last_input.unwrap(), failed), (b'!', unplugged));
    fails(ask(&arbiter, 1, DEADLINE).await, ErrorKind::BrokenPipe);
    fails(arbiter.connected().await, ErrorKind::BrokenPipe);
}

#[tokio::test(start_paused = true)]
async fn waiting_futures_that_are_not_polled_starve_nobody_and_keep_their_places() {
    let (_cable, port, device) = cable(SLOW).await;
    repeat_after_a_while(device);
    let (arbiter, made) = (Arbiter::new(port), Instant::now());
    let mut forgotten = [1; 30].map(|byte| Box::pin(ask(&arbiter, byte, Duration::MAX)));
    for future in &mut forgotten {
        assert!(poll_once(future.as_mut()).await.is_pending());
    }
    assert_about(start_of_a_turn(&arbiter).await.unwrap() - made, 35 + 100);

    let asked = Instant::now();
    let (newcomer, old) = tokio::join!(biased; start_of_a_turn(&arbiter), join_all(forgotten));
    assert!(old.into_iter().all(|answer| answer.unwrap() == 1));
    assert!(newcomer.unwrap() - asked > ms(30 * 65));
}

#[tokio::test(start_paused = true)]
async fn input_that_comes_while_an_offer_waits_is_not_taken_for_the_reply() {
    let (_cable, port, device) = cable(115_200).await;
    let arbiter = Arbiter::new(port);
    let mut slow = pin!(arbiter.turn(ms(100), |mut io| async move { io.read_u8().await }));
    assert!(poll_once(slow.as_mut()).await.is_pending());
    sleep(ms(10)).await;
    device.write_all(b"x").await.unwrap();
    sleep(ms(10)).await;
    fails(slow.await, ErrorKind::TimedOut);
    assert_eq!(arbiter.take_stray(), "x");
}

#[tokio::test(start_paused = true)]
async fn a_running_turn_that_is_not_polled_loses_the_bus_at_its_limit() {
    let (_cable, port, device) = cable(115_200).await;
    repeat_after_a_while(device);
    let arbiter = Arbiter::new(port);
    let mut forgotten = pin!(ask(&arbiter, 5, ms(100)));
    assert!(timeout(ms(10), &mut forgotten).await.is_err());
    let left = Instant::now();
    assert_eq!(ask(&arbiter, 1, ms(100)).await.unwrap(), 1);
    assert!(left.elapsed() < ms(220));
    assert_says(&fails(forgotten.await, ErrorKind::TimedOut), "limit of 100ms");
}

#[tokio::test(start_paused = true)]
async fn on_a_reconnector_turns_fail_while_the_device_is_away_and_nothing_old_is_sent() {
    let cable = Cable::new();
    let mut device = SerialPort::open(cable.b().path(), SLOW).await.unwrap();
    let reconnector = || Reconnector::new(cable.a().path(), SerialPort::builder().baud_rate(SLOW));
    // The first open is waited for.
    start_of_a_turn(&Arbiter::reconnecting(reconnector())).await.unwrap();

    cable.a().unplug();
    let (arbiter, made) = (Arbiter::reconnecting(reconnector()), Instant::now());
    assert_says(&fails(start_of_a_turn(&arbiter).await, ErrorKind::BrokenPipe), "cannot open");
    assert_about(made.elapsed(), 50);
    cable.a().plug();
    drop(arbiter.connected().await.unwrap());

    let writes_late = arbiter.turn(ms(5000), |mut io| async move {
        sleep(ms(2000)).await;
        io.write_u8(b'o').await
    });
    let replug = async {
        sleep(ms(100)).await;
        cable.a().unplug();
        sleep(ms(1)).await;
        let asked = Instant::now();
        fails(ask(&arbiter, b'a', DEADLINE).await, ErrorKind::BrokenPipe);
        assert_eq!(asked.elapsed(), ms(0));
        cable.a().plug();
    };
    let began = Instant::now();
    let (old, queued, ()) =
        tokio::join!(biased; writes_late, ask(&arbiter, b'q', DEADLINE), replug);
    fails(old, ErrorKind::BrokenPipe);
    fails(queued, ErrorKind::BrokenPipe);

    drop(arbiter.connected().await.unwrap());
    arbiter.turn(ms(100), |mut io| async move { io.write_u8(b'n').await }).await.unwrap();
    assert!(began.elapsed() >= ms(10_000), "the guard time outlasts the hang-up");
    assert_eq!(device.read_u8().await.unwrap(), b'n');
}

#[tokio::test]
async fn a_reconnector_that_gives_up_or_panics_leaves_nobody_waiting() {
    let arbiter = Arbiter::reconnecting(Reconnector::new("usb:nonsense", &SerialPort::builder()));
    fails(soon(start_of_a_turn(&arbiter)).await, ErrorKind::InvalidInput);

    let cable = Cable::new();
    let reconnector = Reconnector::new(cable.a().path(), &SerialPort::builder());
    let arbiter = Arbiter::reconnecting(reconnector.on_open(|_| async { panic!("as it should") }));
    assert_says(&fails(soon(start_of_a_turn(&arbiter)).await, ErrorKind::Other), "panicked");
}

#[tokio::test(start_paused = true)]
async fn a_reconnector_with_a_silence_limit_is_refused() {
    let cable = Cable::new();
    let reconnector = Reconnector::new(cable.a().path(), &SerialPort::builder());
    let arbiter = Arbiter::reconnecting(reconnector.silence_limit(ms(1000)));
    assert_says(&fails(start_of_a_turn(&arbiter).await, ErrorKind::InvalidInput), "silence limit");
}

#[cfg(unix)]
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn threads_share_a_pty_and_it_opens_again_at_once() {
    let mut pty = stopbit::Pty::new().unwrap();
    let path = pty.path().to_owned();
    tokio::spawn(async move {
        while let Ok(byte) = pty.read_u8().await {
            pty.write_u8(byte).await.unwrap();
        }
    });
    for _ in 0..5 {
        let arbiter = Arbiter::new(SerialPort::open(&path, 115_200).await.unwrap());
        arbiter.set_gap(ms(0));
        let tasks = [1, 2, 3, 4, 5, 6].map(|byte| {
            let arbiter = arbiter.clone();
            tokio::spawn(async move {
                for _ in 0..20 {
                    assert_eq!(ask(&arbiter, byte, DEADLINE).await.unwrap(), byte);
                }
                drop(arbiter);
            })
        });
        soon(join_all(tasks)).await.into_iter().for_each(Result::unwrap);
    }
}
