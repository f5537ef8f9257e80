//! Ports on systems without sysfs.

use std::path::Path;

/// Whether `path` is a call-out node: `cu.*` on macOS, `cua*` on FreeBSD. Unlike its `tty` twin,
/// such a node does not wait for a carrier.
pub(super) fn is_port(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let holds_defaults = name.ends_with(".init") || name.ends_with(".lock");
    name.starts_with("cu.") || (name.starts_with("cua") && !holds_defaults)
}
