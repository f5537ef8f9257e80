//! The spellings of a port's name.

use std::path::{Path, PathBuf};

/// The one path for all spellings of a device: `\\.\COM12` for `com12` or `COM12:`. Without that
/// prefix Windows takes a name above COM9 for a file's.
pub(super) fn canonical(path: &Path) -> PathBuf {
    let Some(text) = path.to_str() else {
        return path.to_owned();
    };
    let device = [r"\\.\", r"\\?\", "//./"].iter().find_map(|prefix| text.strip_prefix(prefix));
    let name = device.unwrap_or(text).to_ascii_uppercase();
    let port = name.strip_suffix(':').unwrap_or(&name);
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    if port.strip_prefix("COM").is_some_and(is_number) {
        format!(r"\\.\{port}").into()
    } else if device.is_some() && !name.contains(['\\', '/']) {
        format!(r"\\.\{name}").into()
    } else {
        path.to_owned()
    }
}

/// Whether a canonical path is among the devices, and not in a file system.
pub(super) fn is_device(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().starts_with(br"\\.\")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_spellings_of_a_port_are_one() {
        for text in ["COM12", "com12", "Com12:", r"\\.\COM12", r"\\?\com12", "//./COM12"] {
            assert_eq!(canonical(Path::new(text)).as_os_str(), r"\\.\COM12");
        }
        assert_eq!(canonical(Path::new(r"\\.\cnca0")).as_os_str(), r"\\.\CNCA0");
    }

    #[test]
    fn no_other_name_is_made_into_a_device() {
        for text in ["", "COM", "COM1.txt", "C:", "PhysicalDrive0", r"logs\COM1", r"\\?\C:\a"] {
            assert_eq!(canonical(Path::new(text)).as_os_str(), text);
        }
    }
}
