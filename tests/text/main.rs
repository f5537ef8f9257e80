//! Settings and selectors as people type and store them. No port is opened.

mod format_1;
mod selectors;
mod settings;
mod stored;
mod values;
