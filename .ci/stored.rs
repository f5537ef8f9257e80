//! What a release prints or stores, today's crate loads as the same value.
//!
//! `.ci/released` builds this with that release as the crate `release`.

use std::fmt::Display;
use std::str::FromStr;

use fastrand::Rng;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// TOML needs a table at the top.
#[derive(Serialize, Deserialize)]
struct Config<T> {
    value: T,
}

fn check<Old, New>(old: Old)
where
    Old: Display + Serialize,
    New: Display + DeserializeOwned + FromStr<Err: Display>,
{
    let text = old.to_string();
    let config = Config { value: old };
    let (json, toml) = (serde_json::to_string(&config).unwrap(), toml::to_string(&config).unwrap());
    let loaded = [
        text.parse::<New>().unwrap_or_else(|error| panic!("{text}: {error}")),
        serde_json::from_str::<Config<New>>(&json).expect(&json).value,
        toml::from_str::<Config<New>>(&toml).expect(&toml).value,
    ];
    assert_eq!(loaded.map(|value| value.to_string()), [text.as_str(); 3]);
}

#[test]
fn settings_load() {
    let options = "ispeed=75 noclocal nocread hupcl nohupcl rtscts xonxoff ixon ixoff ixany \
        start=0x01 stop=0x02 errors=drop errors=report breaks=ignore breaks=report \
        breaks=interrupt istrip icanon eol=0x0d eof=off erase=0x08 kill=off icrnl inlcr igncr \
        onlcr ocrnl echo";
    let (mut rng, mut accepted) = (Rng::with_seed(1), 0);
    for _ in 0..2000 {
        let parity = rng.choice(['N', 'O', 'E', 'M', 'S']).unwrap();
        let mut text = format!("{} {}{parity}{}", rng.u32(1..), rng.u8(5..=8), rng.u8(1..=2));
        for option in options.split(' ').filter(|_| rng.u8(..8) == 0) {
            text = format!("{text} {option}");
        }
        // Options that contradict each other are refused.
        if let Ok(settings) = text.parse::<release::Settings>() {
            check::<_, stopbit::Settings>(settings);
            accepted += 1;
        }
    }
    assert!(accepted > 1000, "the release accepted only {accepted}");
}

#[test]
fn selectors_load() {
    use release::discovery::{Selector, UsbSelector};

    let check = check::<Selector, stopbit::discovery::Selector>;
    for path in ["/dev/ttyUSB0", "COM12", "./usb:odd", "/tmp/my port", "tcp://localhost:7000"] {
        check(Selector::Path(path.into()));
    }
    let mut rng = Rng::with_seed(1);
    for serial in [None, Some("A1"), Some(""), Some("a:b,c d"), Some("A,location=1-1.4")] {
        for interface in [None, Some(0), Some(255)] {
            let mut usb = UsbSelector::new(rng.u16(..), rng.u16(..));
            usb = serial.into_iter().fold(usb, UsbSelector::serial_number);
            check(interface.into_iter().fold(usb, UsbSelector::interface).into());
        }
    }
}
