//! Putting the local time before each line.

use chrono::Local;

pub struct Timestamps {
    pub enabled: bool,
    /// A file may be read days later, and a screen is narrow.
    with_date: bool,
    in_line: bool,
}

impl Timestamps {
    pub fn new(enabled: bool, with_date: bool) -> Self {
        Self { enabled, with_date, in_line: false }
    }

    /// Returns what goes before a line that begins now.
    pub fn now(&self) -> String {
        match (self.enabled, self.with_date) {
            (false, _) => String::new(),
            (true, false) => Local::now().format("[%H:%M:%S%.3f] ").to_string(),
            (true, true) => Local::now().format("[%Y-%m-%d %H:%M:%S%.3f] ").to_string(),
        }
    }

    /// Gives each line the time at which its first byte arrived.
    pub fn add(&mut self, bytes: Vec<u8>) -> Vec<u8> {
        let Some(&last) = bytes.last() else { return bytes };
        let in_line = std::mem::replace(&mut self.in_line, last != b'\n');
        if !self.enabled {
            return bytes;
        }
        let (now, mut stamped) = (self.now(), Vec::with_capacity(2 * bytes.len()));
        for (index, line) in bytes.split_inclusive(|&byte| byte == b'\n').enumerate() {
            if index > 0 || !in_line {
                stamped.extend(now.as_bytes());
            }
            stamped.extend(line);
        }
        stamped
    }
}
