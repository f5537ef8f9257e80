//! The built command, as users run it. `.ci/cli` runs it against real programs.

#[path = "../../../tests/common/mod.rs"]
mod common;

#[cfg(target_os = "linux")]
mod captures;
mod help;
#[cfg(target_os = "linux")]
mod ptys;
#[cfg(target_os = "linux")]
mod serve;
mod support;
#[cfg(target_os = "linux")]
mod term;
#[cfg(target_os = "linux")]
mod term_example;
#[cfg(target_os = "linux")]
mod unattended;
