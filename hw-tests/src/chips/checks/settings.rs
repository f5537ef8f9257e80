//! A setting is in force in the chip, or is refused, whatever the driver reads back.

use std::path::PathBuf;

use stopbit::discovery::{Selector, UsbSelector};
use stopbit::{Action, Event, SerialPort, Settings};

use super::steps::*;
use crate::chips::model::{Adapter, Model, Symbol};
use crate::common::*;

/// Checks that each of `list` is refused by `configure` and by `open`, leaves the chip as it was,
/// and is let through by `verify(false)`.
async fn all_are_refused(model: Model, list: &[&str]) {
    let (adapter, port) = open(model, "9600 7E1").await;
    let told = || adapter.with(|uart| (uart.format, uart.obeys_cts, uart.obeys_xoff));
    let before = (told(), port.settings().unwrap());
    for settings in list {
        refused(configure(&port, settings).await, settings);
        assert_eq!((told(), port.settings().unwrap()), before, "{settings}");
    }
    // While this is open, the driver does not set the chip up anew.
    let _witness = open_plainly(port.path()).unwrap();
    port.close().await.unwrap();
    for settings in list {
        refused(options(settings).open(adapter.path()).await, settings);
        assert_eq!(told(), before.0, "{settings}");
    }
    for settings in list {
        let port = options(settings).verify(false).open(adapter.path()).await.unwrap();
        configure(&port, "9600").await.unwrap();
        configure(&port, settings).await.unwrap();
        port.close().await.unwrap();
    }
}

async fn xon_xoff_that_stops_nothing_is_refused(model: Model) {
    let list: &[&str] = match model {
        Model::Ch340 => &["9600 xonxoff", "9600 ixon"],
        _ => &["9600 rtscts xonxoff", "9600 xonxoff ixany", "9600 ixon start=0x01 stop=0x02"],
    };
    all_are_refused(model, list).await;
}

/// The chip obeys XOFF, and nothing tells it to go on at any other character.
async fn ixany_is_refused(model: Model) {
    all_are_refused(model, &["9600 xonxoff ixany"]).await;
}

async fn policies_for_errors_that_are_never_seen_are_refused(model: Model) {
    let list = ["9600 8E1 errors=drop", "9600 errors=zero", "9600 errors=report breaks=report"];
    all_are_refused(model, &list).await;
}

async fn policies_for_breaks_that_are_never_seen_are_refused(model: Model) {
    let list = ["9600 breaks=report", "9600 breaks=ignore", "9600 breaks=interrupt"];
    all_are_refused(model, &list).await;
}

async fn a_separate_input_speed_is_refused(model: Model) {
    all_are_refused(model, &["9600 ispeed=300", "19200 ispeed=300"]).await;
}

async fn a_speed_that_the_chip_cannot_make_is_refused(model: Model) {
    let list: &[&str] = match model {
        Model::Ch340 => &["1843200", "2500000", "4000000", "30"],
        Model::Cp2102 => &["100000", "2000000", "110"],
        _ => &["12000000"],
    };
    all_are_refused(model, list).await;
}

async fn a_speed_within_three_percent_is_accepted_and_told(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    for asked in [300, 57_600, 74_880, 115_200, 250_000, 460_800, 921_600, 1_000_000] {
        set(&port, &asked.to_string()).await;
        let real = adapter.with(|uart| uart.format.baud);
        assert!(real.abs_diff(asked) * 100 <= asked * 3, "{asked} runs at {real}");
        // The kernel calls a speed within 2 % of a standard one by that name.
        let told = port.settings().unwrap().baud_rate;
        assert!(real.abs_diff(told) * 50 <= real, "{real} is told as {told}");
    }
}

async fn an_esp8266s_boot_speed_is_accepted(model: Model) {
    let (adapter, port) = open(model, "74880").await;
    assert_eq!(adapter.with(|uart| uart.format.baud), 76_800);
    assert_eq!(port.settings().unwrap().baud_rate, 76_800);
}

async fn the_chip_gets_each_framing(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    for framing in crate::suite::framings() {
        set(&port, &format!("9600 {framing}")).await;
        let format = adapter.with(|uart| uart.format.to_string());
        assert!(format.ends_with(&framing), "{framing} became {format}");
    }
}

/// Checks that a byte written now stays in the chip until `release` has been done.
async fn is_held_until(adapter: &Adapter, port: &SerialPort, release: impl AsyncFnOnce()) {
    adapter.with(|uart| uart.wire.clear());
    port.write_all(b"h").await.unwrap();
    stays_pending(on_the_wire(adapter, 1)).await;
    release().await;
    assert_eq!(on_the_wire(adapter, 1).await, b"h");
}

async fn rts_cts_holds_output_or_is_refused(model: Model) {
    if model == Model::Ch340 && kernel_is_before([6, 14]) {
        return all_are_refused(model, &["9600 rtscts"]).await;
    }
    let (adapter, port) = open(model, "9600 rtscts").await;
    adapter.with(|uart| uart.inputs.cts = false);
    is_held_until(&adapter, &port, async || adapter.with(|uart| uart.inputs.cts = true)).await;
}

/// The PL2303 never sends XOFF itself, and is accepted all the same.
async fn xon_xoff_that_the_chip_obeys_is_accepted(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    let mut list = vec!["9600 xonxoff", "9600 ixon"];
    if model == Model::Cp2102 {
        list.extend(["9600 rtscts xonxoff", "9600 xonxoff start=0x01 stop=0x02"]);
    }
    for text in list {
        set(&port, text).await;
        let Settings { start_char, stop_char, .. } = text.parse().unwrap();
        adapter.receive(&[stop_char]);
        is_held_until(&adapter, &port, async || adapter.receive(&[start_char])).await;
    }
}

async fn resuming_ends_the_chips_pause_or_is_unsupported(model: Model) {
    let (adapter, port) = open(model, "9600 xonxoff").await;
    adapter.receive(b"\x13.");
    assert_eq!(take(&port, 1).await, b".");
    let resume = async || {
        if !supported(port.flow(Action::ResumeOutput).await) {
            adapter.receive(b"\x11");
        }
    };
    is_held_until(&adapter, &port, resume).await;
    adapter.receive(b"\x13");
    is_held_until(&adapter, &port, async || adapter.receive(b"\x11")).await;
}

async fn suspending_holds_output_or_is_unsupported(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    if !supported(port.flow(Action::SuspendOutput).await) {
        port.write_all(b"h").await.unwrap();
        return assert_eq!(on_the_wire(&adapter, 1).await, b"h");
    }
    // The write may itself wait for the suspension to end.
    let resume = async {
        stays_pending(on_the_wire(&adapter, 1)).await;
        port.flow(Action::ResumeOutput).await
    };
    soon(async { tokio::try_join!(port.write_all(b"h"), resume) }).await.unwrap();
    assert_eq!(on_the_wire(&adapter, 1).await, b"h");
}

async fn a_receiver_that_is_off_takes_nothing_or_is_refused(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    let result = configure(&port, "9600 nocread").await;
    if result.is_err() {
        return refused(result, "nocread");
    }
    adapter.receive(b"x");
    stays_pending(port.read(&mut [0])).await;
}

/// Has `symbol` arrive between two sound bytes, and returns what is read in its place.
async fn read_as(adapter: &Adapter, port: &SerialPort, symbol: Symbol) -> Vec<Result<u8, Event>> {
    // 0xec is the CP2102's escape.
    adapter.receive(&[0xec]);
    assert_eq!(take(port, 1).await, [0xec]);
    adapter.with(|uart| [symbol, Symbol::Sound(b'z')].map(|symbol| uart.receive(symbol)));
    let (mut seen, mut byte) = (Vec::new(), [0]);
    loop {
        match soon(port.read_event(&mut byte)).await.unwrap() {
            Event::Data(_) if byte == *b"z" => return seen,
            Event::Data(_) => seen.push(Ok(byte[0])),
            event => seen.push(Err(event)),
        }
    }
}

/// The CP210x's driver looks for breaks only while it looks for errors.
async fn a_policy_for_breaks_alone_holds_or_is_refused(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    for (settings, expected) in
        [("9600 breaks=report", &[Err(Event::Break)][..]), ("9600 breaks=ignore", &[])]
    {
        match configure(&port, settings).await {
            Ok(()) => assert_eq!(read_as(&adapter, &port, Symbol::Break).await, expected),
            result if model == Model::Cp2102 => refused(result, settings),
            result => result.unwrap(),
        }
    }
}

async fn errors_and_breaks_are_reported_together(model: Model) {
    let (adapter, port) = open(model, "9600 8E1 errors=report breaks=report").await;
    for (symbol, event) in [(Symbol::Damaged(7), Event::Damaged(7)), (Symbol::Break, Event::Break)]
    {
        assert_eq!(read_as(&adapter, &port, symbol).await, [Err(event)]);
    }
}

async fn a_speed_that_the_chip_rejects_is_refused(model: Model) {
    let (adapter, port) = open(model, "9600").await;
    let before = adapter.with(|uart| uart.format);
    adapter.with(|uart| uart.refusing = true);
    refused(configure(&port, "19200").await, "19200");
    assert_eq!(adapter.with(|uart| uart.format), before);
    assert!(port.settings().unwrap().baud_rate.abs_diff(9600) < 100);
}

/// For a device that is no model, and so cannot show what is in force.
async fn takes_only(path: PathBuf, accepted: &[&str], ignored: &[&str]) {
    let port = SerialPort::open(path, 9600).await.unwrap();
    for settings in accepted {
        set(&port, settings).await;
    }
    for settings in ignored.iter().chain(&["9600 nocread", "9600 ispeed=300"]) {
        refused(configure(&port, settings).await, settings);
    }
    set(&port, "9600").await;
}

/// USB has flow control of its own.
async fn cdc_acm_accepts_flow_control_and_refuses_what_it_ignores() {
    let accepted = ["9600 rtscts", "9600 xonxoff", "9600 rtscts xonxoff", "9600 breaks=report"];
    takes_only(new_acm(), &accepted, &["9600 8E1 errors=drop"]).await;
}

/// The chip never sends XOFF itself.
async fn ftdi_accepts_flow_control_and_refuses_what_it_ignores() {
    let ftdi = Selector::from(UsbSelector::new(0x0403, 0x6001).serial_number("ftdi-plug"));
    let ignored = ["9600 5N1", "9600 rtscts xonxoff", "9600 xonxoff ixany", "9600 ixoff"];
    takes_only(ftdi.find().await.unwrap(), &["9600 rtscts", "9600 xonxoff"], &ignored).await;
}

checks! {
    xon_xoff_that_stops_nothing_is_refused: [Ch340, Pl2303],
    ixany_is_refused: [Cp2102],
    policies_for_errors_that_are_never_seen_are_refused: [Ch340],
    policies_for_breaks_that_are_never_seen_are_refused: [Ch340],
    a_separate_input_speed_is_refused: [Ch340, Cp2102, Pl2303],
    a_speed_that_the_chip_cannot_make_is_refused: [Ch340, Cp2102, Pl2303],
    a_speed_within_three_percent_is_accepted_and_told: [Ch340, Cp2102, Pl2303],
    an_esp8266s_boot_speed_is_accepted: [Cp2102],
    the_chip_gets_each_framing: [Ch340, Cp2102, Pl2303],
    rts_cts_holds_output_or_is_refused: [Ch340, Cp2102, Pl2303],
    xon_xoff_that_the_chip_obeys_is_accepted: [Cp2102, Pl2303],
    resuming_ends_the_chips_pause_or_is_unsupported: [Cp2102, Pl2303],
    suspending_holds_output_or_is_unsupported: [Ch340, Cp2102, Lte, Unlisted],
    a_receiver_that_is_off_takes_nothing_or_is_refused: [Ch340, Cp2102, Pl2303, Unlisted],
    a_policy_for_breaks_alone_holds_or_is_refused: [Cp2102, Pl2303],
    errors_and_breaks_are_reported_together: [Cp2102, Pl2303],
    a_speed_that_the_chip_rejects_is_refused: [Ch340, Cp2102],
    cdc_acm_accepts_flow_control_and_refuses_what_it_ignores: [],
    ftdi_accepts_flow_control_and_refuses_what_it_ignores: [],
}
