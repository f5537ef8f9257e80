//! Whatever parses prints a form that parses back to the same.

#![no_main]

use stopbit::Settings;
use stopbit::discovery::Selector;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(settings) = text.parse::<Settings>() {
        assert_ne!(settings.baud_rate, 0);
        assert_eq!(settings.to_string().parse::<Settings>().unwrap(), settings);
    }
    if let Ok(selector) = text.parse::<Selector>() {
        assert_eq!(selector.to_string().parse::<Selector>().unwrap(), selector);
    }
});
