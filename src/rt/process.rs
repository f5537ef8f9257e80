//! State that belongs to one process.

use std::process;
use std::sync::OnceLock;

/// A static that starts afresh in a forked child, where its threads are gone and its locks may be
/// held for ever.
pub(crate) struct PerProcess<T>(OnceLock<Box<(u32, T, Self)>>);

impl<T: Default> PerProcess<T> {
    pub(crate) const fn new() -> Self {
        Self(OnceLock::new())
    }

    pub(crate) fn get(&self) -> &T {
        let us = process::id();
        let (owner, value, next) = &**self.0.get_or_init(|| (us, T::default(), Self::new()).into());
        if *owner == us && next.0.get().is_none() { value } else { next.get() }
    }
}
