//! The built command, as users run it. `.ci/cli` runs it against real programs.

#[path = "../../../tests/common/mod.rs"]
mod common;

mod help;
mod support;
#[cfg(target_os = "linux")]
mod term_example;
