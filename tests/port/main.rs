//! The library, on real ptys: what only a terminal has. `tests/contract` has what every port shares.
//!
//! Nothing here starts a process: a forked child would hold other tests' ptys open for a moment,
//! and delay the hang-ups that they expect at once.

#[path = "../common/mod.rs"]
mod common;

mod api;
mod blocking_bounds;
mod configure;
mod echo;
mod events;
mod hang_up;
mod line;
mod locks;
mod missing_calls;
mod open;
mod plain_mio;
mod rts;
mod settings_text;
mod stress;
mod text_modes;
mod timed;
mod transfer;
mod watched_pty;
