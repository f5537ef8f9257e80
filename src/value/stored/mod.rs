//! The serde forms. Users keep them in files, so a name keeps its meaning for good.
//!
//! Settings and selectors are written as a table, and read from a table or from their text form.

mod scalar;
mod settings;
mod text_or_table;

#[cfg(feature = "discovery")]
pub(crate) use self::{
    scalar::Scalar,
    settings::{Speed, Switch},
    text_or_table::TextOrTable,
};
#[cfg(feature = "discovery")]
pub(crate) use super::settings::text::truth;
