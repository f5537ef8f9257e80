//! The serde forms. Users have these in their files: add cases here, and never change one.

use serde::{Deserialize, Serialize};
use serde_json::json;
use stopbit::Settings;
use stopbit::discovery::Selector;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Config {
    port: Selector,
    settings: Settings,
}

const EVERY_FIELD: &str = r#"
port = { usb = { vendor_id = 0x0403, product_id = 0x6001, serial_number = "A1", interface = 2 } }

[settings]
baud_rate = 19200
input_baud_rate = 75
data_bits = 7
parity = "even"
stop_bits = 2
local = false
receiver = false
hang_up_on_close = false
rts_cts = true
xon_xoff = "both"
xon_any = true
start_char = 1
stop_char = 2
on_error = "report"
on_break = "ignore"
strip_high_bit = true
canonical = true
eol_char = 13
eof_char = "off"
erase_char = 8
kill_char = "off"
input_cr_to_nl = true
input_nl_to_cr = true
input_drop_cr = true
output_nl_to_crnl = true
output_cr_to_nl = true
echo = true
"#;

const AS_TEXT: &str = r#"
port = "usb:0403:6001,interface=2,serial=A1"
settings = """19200 7E2 ispeed=75 noclocal nocread nohupcl rtscts xonxoff ixany start=0x01 stop=0x02
    errors=report breaks=ignore istrip icanon eol=0x0d eof=off erase=0x08 kill=off
    icrnl inlcr igncr onlcr ocrnl echo"""
"#;

#[test]
fn format_1_is_read_as_a_table_or_as_text_and_written_as_a_table() {
    let config: Config = toml::from_str(EVERY_FIELD).unwrap();
    assert_eq!(config, toml::from_str(AS_TEXT).unwrap());
    assert_eq!(
        toml::Table::try_from(&config).unwrap(),
        EVERY_FIELD.parse::<toml::Table>().unwrap()
    );
    assert_eq!(
        serde_json::from_str::<Config>(&serde_json::to_string(&config).unwrap()).unwrap(),
        config
    );
}

#[test]
fn defaults_are_left_out() {
    let config = Config { port: "/dev/ttyS1".parse().unwrap(), settings: Settings::new(300) };
    let stored = json!({ "port": { "path": "/dev/ttyS1" }, "settings": { "baud_rate": 300 } });
    assert_eq!(serde_json::to_value(&config).unwrap(), stored);
    assert_eq!(serde_json::from_value::<Config>(stored).unwrap(), config);
}

#[test]
fn a_mistake_is_an_error_that_names_it() {
    for (right, wrong, named) in [
        ("rts_cts", "rtscts", "unknown field `rtscts`"),
        ("serial_number", "serial", "unknown field `serial`"),
        ("{ usb", "{ ubs", "unknown field `ubs`"),
        ("{ usb", "{ path = \"/a\", usb", "either `path` or `usb`"),
        ("baud_rate = 19200", "", "missing field `baud_rate`"),
        ("= 19200", "= 0", "nonzero"),
        ("data_bits = 7", "data_bits = 9", "9 is not one of"),
        ("\"even\"", "\"evn\"", "\"evn\" is not one of"),
        ("\"off\"", "\"of\"", "a byte or \"off\""),
    ] {
        let error = toml::from_str::<Config>(&EVERY_FIELD.replacen(right, wrong, 1)).unwrap_err();
        assert!(error.message().contains(named), "{error}");
    }
}
