//! What a driver really does, where reading back cannot tell.

mod row;
mod table;
#[cfg(test)]
mod tests;

pub(super) use self::row::Driver;
pub(super) use self::table::find;
