//! The one exit hook.
//!
//! Linux finishes a terminal's output when the process ends. macOS, Windows and a terminal
//! server do not, so their back ends wait for it here.

use std::sync::{Mutex, Once};

use super::process::PerProcess;
use super::{lock, sys};

type Function = fn();

/// Empty in a forked child, which has none of the threads that the functions would wait for.
static FUNCTIONS: PerProcess<Mutex<Vec<Function>>> = PerProcess::new();

/// Has `function` called when `main` has returned, while other threads still run.
///
/// It is called once, however often it is given. The main thread's thread-locals may be gone by
/// then, so it should use only locks and condition variables.
pub(crate) fn at_exit(function: Function) {
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| sys::at_exit(run));
    let mut functions = lock(FUNCTIONS.get());
    if !functions.contains(&function) {
        functions.push(function);
    }
}

extern "C" fn run() {
    let functions = std::mem::take(&mut *lock(FUNCTIONS.get()));
    functions.into_iter().for_each(|function| function());
}
