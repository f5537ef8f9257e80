//! The commands that make ptys, which only Unix has.

pub mod attach;
mod bridge;
mod link;
pub mod pair;
pub mod replay;
