//! stopbit beside tokio-serial, serial2-tokio and plain blocking calls, on the same ptys.
//!
//! `cargo bench` runs everything, and `cargo bench -- NAME` the parts whose name holds NAME.
//! `hw-tests/run wine-bench` runs the round trip and the bulk transfers on COM ports under Wine.

#[path = "../../tests/common/mod.rs"]
mod common;

#[cfg(unix)]
mod blocking;
#[cfg(target_os = "linux")]
mod capture;
mod codecs;
#[cfg(windows)]
mod com;
#[cfg(target_os = "linux")]
mod command;
mod contenders;
#[cfg(target_os = "linux")]
mod dialog;
#[cfg(target_os = "linux")]
mod footprint;
#[cfg(unix)]
mod gap;
#[cfg(target_os = "linux")]
mod many;
#[cfg(unix)]
mod pty;
mod report;
#[cfg(target_os = "linux")]
mod servers;
mod sim;
mod single;

#[global_allocator]
static HEAP: common::heap::Counting = common::heap::Counting;

fn main() {
    let filter =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    #[cfg(target_os = "linux")]
    common::allow_descriptors(4096);
    let parts: &[(&str, fn())] = &[
        #[cfg(target_os = "linux")]
        ("many", many::beside_the_peers),
        #[cfg(target_os = "linux")]
        ("scale", many::scaling),
        ("round-trip", single::round_trip),
        #[cfg(unix)]
        ("blocking", blocking::round_trip),
        ("bulk", single::bulk),
        #[cfg(unix)]
        ("flush", single::write_then_flush),
        #[cfg(unix)]
        ("gap", gap::run),
        #[cfg(target_os = "linux")]
        ("footprint", footprint::run),
        #[cfg(target_os = "linux")]
        ("server", servers::beside_ser2net),
        #[cfg(target_os = "linux")]
        ("serve-1000", servers::scaling),
        #[cfg(target_os = "linux")]
        ("command", command::run),
        ("codecs", codecs::run),
        ("packets", codecs::packets_in_noise),
        #[cfg(target_os = "linux")]
        ("arbiter", dialog::arbiter),
        #[cfg(target_os = "linux")]
        ("expect", dialog::expect),
        #[cfg(target_os = "linux")]
        ("capture", capture::run),
        ("sim", sim::run),
    ];
    for (_, run) in parts.iter().filter(|(name, _)| name.contains(&filter)) {
        run();
    }
}
