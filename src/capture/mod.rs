//! Recording all that a port sees and does, for Wireshark, for people and for tests.

#[expect(dead_code, reason = "nothing writes a capture yet")]
mod format;
mod reader;
#[expect(dead_code, reason = "nothing writes a capture yet")]
mod record;
mod table;

pub use self::reader::Reader;
pub use self::record::{Kind, Record};
pub use self::table::Table;
