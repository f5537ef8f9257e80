//! Selectors from the strings and paths that programs hold.

use std::path::PathBuf;

use super::Selector;
use crate::Error;

impl From<&PathBuf> for Selector {
    fn from(path: &PathBuf) -> Self {
        path.as_path().into()
    }
}

/// Parses the text form.
impl TryFrom<&str> for Selector {
    type Error = Error;

    fn try_from(text: &str) -> Result<Self, Error> {
        text.parse()
    }
}

/// Parses the text form.
impl TryFrom<&String> for Selector {
    type Error = Error;

    fn try_from(text: &String) -> Result<Self, Error> {
        text.parse()
    }
}

/// Parses the text form.
impl TryFrom<String> for Selector {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}
