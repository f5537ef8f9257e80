//! Making a change to a device, checking that it took, and undoing it if not.

use std::io;

use crate::Error;

/// Makes a change that either holds or leaves the device as it was. Returns what is then in force.
///
/// `apply` makes the change and reads it back. If `verify` is on, `check` then refuses a result
/// that is not what was asked for. After a refusal or a failure, `undo` is given the error and puts
/// the earlier state back: a change is often several requests, of which the first may have worked.
pub(crate) fn apply_verified<T>(
    verify: bool,
    apply: impl FnOnce() -> io::Result<T>,
    check: impl FnOnce(&T) -> Result<(), Error>,
    undo: impl FnOnce(&io::Error) -> io::Result<()>,
) -> io::Result<T> {
    let got = match apply() {
        Ok(got) => got,
        Err(error) => {
            // If the undoing fails too, the first failure is the better explanation.
            let _ = undo(&error);
            return Err(error);
        }
    };
    match if verify { check(&got) } else { Ok(()) } {
        Ok(()) => Ok(got),
        Err(refusal) => {
            // A refusal promises that the earlier state is back, so here a failure to undo wins.
            let refusal = refusal.into();
            undo(&refusal)?;
            Err(refusal)
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::io::ErrorKind::{self, BrokenPipe, TimedOut, Unsupported};

    use super::*;

    /// Asks a device that is at 1 for 2, of which it makes 3. Returns the result and its state.
    fn change(verify: bool, fails: bool, undo_fails: bool) -> (Result<u8, ErrorKind>, u8) {
        let device = Cell::new(1);
        let set = |value, failure: Option<ErrorKind>| {
            device.set(value);
            failure.map_or(Ok(value), |kind| Err(io::Error::from(kind)))
        };
        let result = apply_verified(
            verify,
            || set(3, fails.then_some(TimedOut)),
            |&got| if got == 2 { Ok(()) } else { Err(Error::unsupported("not 2")) },
            |_| set(1, undo_fails.then_some(BrokenPipe)).map(drop),
        );
        (result.map_err(|error| error.kind()), device.get())
    }

    #[test]
    fn a_change_holds_or_is_undone() {
        assert_eq!(change(false, false, false), (Ok(3), 3));
        assert_eq!(change(true, false, false), (Err(Unsupported), 1));
        assert_eq!(change(false, true, false), (Err(TimedOut), 1));
        assert_eq!(change(true, true, true).0, Err(TimedOut));
        assert_eq!(change(true, false, true).0, Err(BrokenPipe));
    }
}
