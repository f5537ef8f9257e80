//! Ports on systems without sysfs.

use std::path::Path;

/// Whether `path` is a call-out node: `cu.*` on macOS, `cua*` on FreeBSD. Unlike its `tty` twin,
/// such a node does not wait for a carrier.
pub(super) fn is_port(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let holds_defaults = name.ends_with(".init") || name.ends_with(".lock");
    name.starts_with("cu.") || (name.starts_with("cua") && !holds_defaults)
}

#[cfg(test)]
mod tests {
    use crate::backend::listing::Source;

    #[test]
    fn only_call_out_nodes_are_listed() {
        let dev = tempfile::tempdir().unwrap();
        let ports = ["cu.usbserial-A1", "cuaU0", "cuaU0.1", "cuau0"];
        let others = ["tty.usbserial-A1", "ttyU0", "cuaU0.init", "cuaU0.lock", "cuse"];
        for name in ports.iter().chain(&others) {
            std::fs::write(dev.path().join(name), "").unwrap();
        }
        let found = Source { dev: dev.path().into(), sysfs: None }.scan().unwrap();
        let paths = Vec::from_iter(found.into_iter().map(|(port, _)| port.path));
        assert_eq!(paths, ports.map(|name| dev.path().join(name)));
    }
}
