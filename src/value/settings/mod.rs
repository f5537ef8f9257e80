//! A port's settings as one plain value.

mod check;
mod choices;
mod convert;
mod fields;
pub(super) mod text;

// Which of these are used depends on the system and the features.
#[allow(unused_imports)]
pub(crate) use self::check::{check_speed, refused, refused_because};
pub use self::choices::{DataBits, OnBreak, OnError, Parity, StopBits, XonXoff};
pub use self::fields::Settings;
pub(crate) use self::text::mode_speed;
