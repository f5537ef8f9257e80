//! stopbit beside tokio-serial, serial2-tokio and plain blocking calls, on the same ptys.
//!
//! `cargo bench` runs everything, and `cargo bench -- NAME` the parts whose name holds NAME.

#[path = "../../tests/common/mod.rs"]
mod common;

mod blocking;
mod codecs;
mod contenders;
mod footprint;
mod many;
mod report;
mod single;

#[global_allocator]
static HEAP: common::heap::Counting = common::heap::Counting;

fn main() {
    let filter =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    common::allow_descriptors(4096);
    let parts: [(&str, fn()); 9] = [
        ("many", many::beside_the_peers),
        ("scale", many::scaling),
        ("round-trip", single::round_trip),
        ("blocking", blocking::round_trip),
        ("bulk", single::bulk),
        ("flush", single::write_then_flush),
        ("gap", single::idle_gap),
        ("footprint", footprint::run),
        ("codecs", codecs::run),
    ];
    for (_, run) in parts.iter().filter(|(name, _)| name.contains(&filter)) {
        run();
    }
}
