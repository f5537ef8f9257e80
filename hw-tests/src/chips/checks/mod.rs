//! What stopbit must do about each driver's habits. A model is the witness of what really happened.
//!
//! Each file ends with its checks' names, and the models that each one is run on.

/// Lists a file's checks. One with no models plugs in what it needs by itself.
macro_rules! checks {
    ($($name:ident: $models:tt,)*) => {
        pub fn trials() -> Vec<libtest_mimic::Trial> {
            [$(checks!(@each $name $models)),*].into_iter().flatten().collect()
        }
    };
    (@each $name:ident []) => {
        vec![super::trial("drivers", stringify!($name), async || $name().await)]
    };
    (@each $name:ident [$($model:ident),+]) => {
        Vec::from([$(Model::$model),+].map(|model| {
            super::trial(&model.name(), stringify!($name), async move || $name(model).await)
        }))
    };
}

mod bluetooth;
mod closing;
mod draining;
mod lines;
mod missing_calls;
mod no_wire;
mod opening;
mod settings;
mod slow;
mod steps;
mod taken;

use libtest_mimic::Trial;

use crate::common::runtime;
use crate::contract;

pub fn trials() -> Vec<Trial> {
    let files = [
        settings::trials,
        no_wire::trials,
        lines::trials,
        draining::trials,
        opening::trials,
        closing::trials,
        slow::trials,
        missing_calls::trials,
        taken::trials,
        bluetooth::trials,
    ];
    files.into_iter().flat_map(|file| file()).collect()
}

fn trial(group: &str, name: &str, check: impl AsyncFnOnce() + Send + 'static) -> Trial {
    contract::trial(format!("{group}::quirks::{name}"), None, || runtime().block_on(check()))
}
