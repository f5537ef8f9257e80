//! The stored form of `PortConfig`. Users have these in their files: add samples, and never change one.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use stopbit::discovery::Selector;
use stopbit::sim::{Bus, Cable};
use stopbit::{Builder, PortConfig, SerialPort};

const EVERY_KEY: &str = r#"
device = { usb = { vendor_id = 0x1a86, product_id = 0x7523, location = "1-1.4" } }
settings = { baud_rate = 19200, parity = "even", on_error = "drop", on_break = "ignore" }
verify = false
exclusive = false
flock_only = true
ignore_locks = true
discard_on_open = true
restore_on_close = true
eof_on_hang_up = true
remove_echo = true
trace_payloads = true
dtr = false
low_latency = true
rts_while_sending = "inverted"
rs485 = true
rs485_rts_on_send = false
rs485_delay_before_send = "2ms"
rs485_delay_after_send = "1500us"
close_grace = "0s"
allow_network = true
network_timeout = "90s"
"#;

fn read(keys: &str) -> Result<PortConfig, String> {
    toml::from_str(&format!("device = 'COM3'\n{keys}")).map_err(|error| error.message().to_owned())
}

#[track_caller]
fn assert_options(config: &PortConfig, expected: &Builder) {
    assert_eq!(format!("{:#?}", config.options), format!("{expected:#?}"));
}

#[test]
fn every_key_reaches_its_option_and_is_written_back() {
    let config: PortConfig = toml::from_str(EVERY_KEY).unwrap();
    assert_eq!(config.device.to_string(), "usb:1a86:7523,location=1-1.4");
    let mut expected = SerialPort::builder();
    expected.settings("19200 8E1 errors=drop breaks=ignore".parse().unwrap()).verify(false);
    expected.exclusive(false).flock_only(true).ignore_locks(true).discard_on_open(true);
    expected.restore_on_close(true).eof_on_hang_up(true).remove_echo(true).trace_payloads(true);
    expected
        .dtr(false)
        .low_latency(true)
        .rts_while_sending(false)
        .rs485(true)
        .rs485_rts_on_send(false);
    expected.rs485_delays(Duration::from_millis(2), Duration::from_micros(1500));
    expected
        .close_grace(Duration::ZERO)
        .allow_network(true)
        .network_timeout(Duration::from_secs(90));
    assert_options(&config, &expected);
    assert_eq!(toml::Table::try_from(&config).unwrap(), EVERY_KEY.parse::<toml::Table>().unwrap());
}

#[test]
fn defaults_are_left_out_and_any_time_survives() {
    let mut options = SerialPort::builder();
    options.keep_settings(true).rts(true).close_grace(Duration::MAX);
    let config = PortConfig::new("COM3".parse::<Selector>().unwrap(), &options);
    let stored = json!({
        "device": { "path": "COM3" },
        "keep_settings": true,
        "rts": true,
        "close_grace": "18446744073709551615999999999ns",
    });
    assert_eq!(serde_json::to_value(&config).unwrap(), stored);
    assert_options(&serde_json::from_value(stored).unwrap(), &options);
    assert_options(&read("").unwrap(), &SerialPort::builder());
}

#[test]
fn it_is_read_as_people_type_it() {
    for keys in [
        "settings = '19200 7E2 rtscts errors=drop'",
        "settings = 19200\ndata_bits = 7\nparity = 'even'\nstop_bits = 2\nrts_cts = true\non_error = 'drop'",
        "baudrate = '19.2k'\nbytesize = 7\nparity = 'E'\nstopbits = 2.0\nrtscts = 'yes'\nxonxoff = false\non_error = 'Drop'",
        "settings = '19200,e,7,2 errors=drop'\nbaud = 19200\nparity = 'even'\nrts_cts = 1",
    ] {
        let settings = read(keys).unwrap().options.get_settings().to_string();
        assert_eq!(settings, "19200 7E2 rtscts errors=drop", "{keys}");
    }
    for time in ["1500ms", "1.5s", " 1.5 S ", "1.50 seconds", "0.025min", "1500000\u{b5}s"] {
        let config = read(&format!("close_grace = '{time}'")).unwrap();
        assert_options(&config, SerialPort::builder().close_grace(Duration::from_millis(1500)));
    }
    let config =
        read("rts_while_sending = 'on'\nrs485_delay_after_send = 0\nverify = 'No'").unwrap();
    let zero = Duration::ZERO;
    assert_options(
        &config,
        SerialPort::builder().rts_while_sending(true).rs485_delays(zero, zero).verify(false),
    );
    let by_port: PortConfig =
        serde_json::from_value(json!({ "port": "0403:6001", "dtr": null })).unwrap();
    assert_eq!(by_port.device.to_string(), "usb:0403:6001");
}

#[test]
fn a_mistake_or_a_doubt_is_an_error_that_names_it() {
    for (keys, named) in [
        ("setings = '300'", "unknown field `setings`"),
        ("low-latency = true", "`low_latency`"),
        ("port = 'COM4'", "duplicate field `device`"),
        ("settings = '300'\nbaud = 9600", "baud_rate is 9600, but in settings it is 300"),
        ("settings = '300 7E1'\nparity = 'none'", "parity is None, but in settings it is Even"),
        ("keep_settings = true\nbaud_rate = 300", "keep_settings"),
        ("rts_while_sending = false", "leave the key out"),
        ("dtr = 'high'", "not true or false"),
        ("close_grace = 5", "with its unit"),
        ("close_grace = '-1s'", "with its unit"),
        ("close_grace = '1,5s'", "with its unit"),
        ("close_grace = '1m30s'", "with its unit"),
        ("close_grace = '99999999999999999999999h'", "with its unit"),
    ] {
        let error = read(keys).expect_err(keys);
        assert!(error.contains(named), "{keys}: {error}");
    }
    assert!(toml::from_str::<PortConfig>("").unwrap_err().message().contains("`device`"));
}

#[test]
fn it_can_share_a_table_with_the_programs_own_keys() {
    #[derive(Debug, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Served {
        listen: u16,
        #[serde(flatten)]
        port: PortConfig,
    }

    let served: Served = toml::from_str(&format!("listen = 7000\n{EVERY_KEY}")).unwrap();
    assert_eq!(served.listen, 7000);
    assert_options(&served.port, &toml::from_str::<PortConfig>(EVERY_KEY).unwrap().options);
    let served: Served = toml::from_str("listen = 1\nport = 'COM3'\nbaud = 300").unwrap();
    assert_eq!(served.port.options.get_settings().baud_rate, 300);
    let error = toml::from_str::<Served>("listen = 1\ndevice = 'COM3'\nbod = 300").unwrap_err();
    assert!(error.message().contains("unknown field `bod`"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn it_opens_the_port_with_its_options() {
    let open = async |path, mut table: serde_json::Value| {
        table["device"] = json!(path);
        serde_json::from_value::<PortConfig>(table).unwrap().open().await.unwrap()
    };
    let (cable, bus) = (Cable::new(), Bus::new());
    let port =
        open(cable.a().path().to_owned(), json!({ "baud": 300, "rts_while_sending": true })).await;
    assert_eq!(port.settings().unwrap().baud_rate, 300);
    port.write_all(b"request").await.unwrap();
    assert!(port.modem_lines().await.unwrap().rts);
    port.drain().await.unwrap();
    assert!(!port.modem_lines().await.unwrap().rts);

    let table = json!({ "rs485": true, "rs485_delay_after_send": "3ms" });
    let mode = open(bus.tap().path().to_owned(), table).await.rs485().await.unwrap();
    assert_eq!((mode.enabled, mode.delay_after_send), (true, Duration::from_millis(3)));
}
