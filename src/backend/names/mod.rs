//! Hints for a port's name that was copied wrongly, given once an open has found nothing there.
//!
//! A name is never corrected, so a file that really has an odd name still opens.

mod hint;
mod scheme;
mod system;
#[cfg(test)]
mod tests;

pub(super) use self::hint::add_hint;
#[cfg(unix)]
pub(super) use self::system::System;
