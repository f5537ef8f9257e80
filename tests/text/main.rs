//! Settings and selectors as people type and store them. Only simulated ports are opened.

mod format_1;
mod port_config;
mod selectors;
mod settings;
mod stored;
mod values;
