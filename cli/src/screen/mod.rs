//! Showing a device's output, and our messages beside it, for `term` and `log`.

mod display;
mod filter;
mod hex;
mod inert;
mod timestamps;
mod writer;

pub use self::display::{Options, Screen, open_for_append};
