//! The kernel's RS-485 mode on an emulated ARM board's UART. Start it with `hw-tests/run vm-arm`.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use libtest_mimic::{Arguments, Trial};
use stopbit::{Rs485, SerialPort};

// The flags of `struct serial_rs485`.
const ENABLED: u32 = 1;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;
const RX_DURING_TX: u32 = 1 << 4;

/// The i.MX6UL board's UART that has an RTS pin, and its console, which has none.
const IMX: &str = "/dev/ttymxc1";
const IMX_WITHOUT_RTS: &str = "/dev/ttymxc0";
const PL011: &str = "/dev/ttyAMA0";

macro_rules! trials {
    ($driver:expr, $path:expr; $($name:ident),* $(,)?) => {
        vec![$(trial(format!("{}::{}", $driver, stringify!($name)), $path, $name)),*]
    };
}

fn main() -> ExitCode {
    // Outside our VM, these names are someone's real ports.
    assert!(Path::new("/stopbit-vm").exists(), "this works only in `hw-tests/run vm-arm`");
    let (driver, path) = if Path::new(IMX).exists() { ("imx", IMX) } else { ("pl011", PL011) };
    let mut trials = trials![driver, path;
        the_mode_reaches_the_driver_and_reads_back,
        a_frame_is_sent_in_the_mode,
        the_mode_outlasts_the_port_and_new_settings,
        an_adjusted_mode_is_refused_and_the_old_one_restored,
        a_refusal_names_the_way_round,
        an_adjusted_mode_is_kept_without_verification,
    ];
    trials.extend(match path {
        IMX => trials![driver, path; rts_low_needs_the_receiver_on, no_rts_pin_is_unsupported],
        _ => trials![driver, path; rts_may_be_low_while_sending],
    });
    let arguments = Arguments { test_threads: Some(1), ..Arguments::from_args() };
    libtest_mimic::run(&arguments, trials).exit_code()
}

/// Gives `test` a port whose mode is off.
fn trial(
    name: String,
    path: &'static str,
    test: impl AsyncFnOnce(SerialPort) + Send + 'static,
) -> Trial {
    Trial::test(name, move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(async {
            let port = SerialPort::open(path, 115_200).await?;
            port.set_rs485(&edited(&port, |mode| mode.enabled = false).await).await?;
            test(port).await;
            Ok(())
        })
    })
}

/// The flags and the two delays, by the kernel's own word.
fn kernel(port: &SerialPort) -> [u32; 3] {
    let mut words = [0_u32; 8];
    // SAFETY: `struct serial_rs485` is eight 32-bit words.
    assert_eq!(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, &raw mut words) }, 0);
    [words[0], words[1], words[2]]
}

async fn edited(port: &SerialPort, edit: impl FnOnce(&mut Rs485)) -> Rs485 {
    let mut mode = port.rs485().await.unwrap();
    mode.enabled = true;
    edit(&mut mode);
    mode
}

async fn change(port: &SerialPort, edit: impl FnOnce(&mut Rs485)) -> io::Result<()> {
    port.set_rs485(&edited(port, edit).await).await
}

/// Makes a change that must be refused and undone, and returns the message.
async fn refusal(port: &SerialPort, edit: impl FnOnce(&mut Rs485)) -> String {
    let before = kernel(port);
    let error = change(port, edit).await.expect_err("it should have been refused");
    assert_eq!((error.kind(), kernel(port)), (ErrorKind::Unsupported, before), "{error}");
    error.to_string()
}

fn short_delays(mode: &mut Rs485) {
    mode.delay_before_send = Duration::from_micros(1001);
    mode.delay_after_send = Duration::from_millis(3);
}

/// The kernel cuts a delay to 100 ms.
fn long_delay(mode: &mut Rs485) {
    mode.delay_after_send = Duration::from_millis(101);
}

async fn the_mode_reaches_the_driver_and_reads_back(port: SerialPort) {
    change(&port, short_delays).await.unwrap();
    assert_eq!(kernel(&port), [ENABLED | RTS_ON_SEND, 2, 3]);
    let mode = edited(&port, |mode| mode.receive_while_sending = true).await;
    port.set_rs485(&mode).await.unwrap();
    assert_eq!(kernel(&port), [ENABLED | RTS_ON_SEND | RX_DURING_TX, 2, 3]);
    assert_eq!(port.rs485().await.unwrap(), mode);
    change(&port, |mode| mode.enabled = false).await.unwrap();
    assert_eq!(kernel(&port), [0; 3]);
}

async fn a_frame_is_sent_in_the_mode(port: SerialPort) {
    change(&port, short_delays).await.unwrap();
    port.drain().await.unwrap();
    let before = port.counters().await.unwrap().sent;
    // The PL011 is also the console, where these leave no trace.
    port.write_all(&[0; 100]).await.unwrap();
    port.drain().await.unwrap();
    assert_eq!(port.counters().await.unwrap().sent - before, 100);
}

async fn the_mode_outlasts_the_port_and_new_settings(port: SerialPort) {
    change(&port, short_delays).await.unwrap();
    let path = port.path().to_owned();
    port.close().await.unwrap();
    let port = SerialPort::open(path, 19_200).await.unwrap();
    assert_eq!(kernel(&port), [ENABLED | RTS_ON_SEND, 2, 3]);
}

async fn an_adjusted_mode_is_refused_and_the_old_one_restored(port: SerialPort) {
    for _off_and_then_on in 0..2 {
        let message = refusal(&port, long_delay).await;
        assert!(message.contains("delay_after_send: asked for 101ms, got 100ms"), "{message}");
        let message = refusal(&port, |mode| mode.delay_before_send = Duration::MAX).await;
        assert!(message.contains("delay_before_send"), "{message}");
        let message = refusal(&port, |mode| mode.terminate_bus = true).await;
        assert!(message.contains("terminate_bus: asked for true, got false"), "{message}");
        change(&port, short_delays).await.unwrap();
    }
}

async fn a_refusal_names_the_way_round(port: SerialPort) {
    let message = refusal(&port, long_delay).await;
    assert!(message.contains("verify(false)"), "{message}");
}

async fn an_adjusted_mode_is_kept_without_verification(port: SerialPort) {
    let path = port.path().to_owned();
    port.close().await.unwrap();
    let port = SerialPort::builder().baud_rate(115_200).verify(false).open(path).await.unwrap();
    change(&port, long_delay).await.unwrap();
    let kept = (kernel(&port), port.rs485().await.unwrap().delay_after_send);
    change(&port, |mode| mode.enabled = false).await.unwrap();
    assert_eq!(kept, ([ENABLED | RTS_ON_SEND, 0, 100], Duration::from_millis(100)));
}

async fn rts_low_needs_the_receiver_on(port: SerialPort) {
    let message = refusal(&port, |mode| mode.rts_on_send = false).await;
    assert!(message.contains("receive_while_sending: asked for false, got true"), "{message}");
    let both = |mode: &mut Rs485| (mode.rts_on_send, mode.receive_while_sending) = (false, true);
    change(&port, both).await.unwrap();
    assert_eq!(kernel(&port), [ENABLED | RTS_AFTER_SEND | RX_DURING_TX, 0, 0]);
}

async fn rts_may_be_low_while_sending(port: SerialPort) {
    change(&port, |mode| mode.rts_on_send = false).await.unwrap();
    assert_eq!(kernel(&port), [ENABLED | RTS_AFTER_SEND, 0, 0]);
}

/// The driver answers a question about the mode, and refuses to set one.
async fn no_rts_pin_is_unsupported(_: SerialPort) {
    refusal(&SerialPort::open(IMX_WITHOUT_RTS, 115_200).await.unwrap(), short_delays).await;
}
