//! Choosing the advice for a failed open.

use std::io::{self, ErrorKind};
use std::path::Path;

use super::access::Access;
use super::holders::holder;
use super::permission::advise;
use crate::backend::names;
use crate::{Error, Reason};

/// Adds what can be found out about `path` to the error with which its open failed.
pub(in crate::backend::unix) fn explain_failed_open(path: &Path, error: io::Error) -> io::Error {
    let error = Error::from_io(error);
    match error.kind() {
        ErrorKind::PermissionDenied => {
            let (reason, advice) = advise(&Access::look_up(path, error.raw_os_error()));
            error.adding(&advice).because(reason)
        }
        ErrorKind::ResourceBusy => return name_holder(path, error.into()),
        // A link whose target is missing has a sound name, however odd it looks.
        ErrorKind::NotFound | ErrorKind::NotADirectory if path.symlink_metadata().is_err() => {
            let in_dev = std::env::current_dir().is_ok_and(|folder| folder.starts_with("/dev"));
            names::add_hint(error, &if in_dev { Path::new("/dev").join(path) } else { path.into() })
        }
        _ => error,
    }
    .into()
}

/// If `error` says that the port at `path` is busy, adds the process that has it.
pub(in crate::backend::unix) fn name_holder(path: &Path, error: io::Error) -> io::Error {
    let is_busy = error.kind() == ErrorKind::ResourceBusy;
    let Some(holder) = is_busy.then(|| holder(path)).flatten() else { return error };
    let note = match holder.pid == std::process::id() {
        true => "this process has it open already".to_owned(),
        false => format!("{holder} has it open"),
    };
    Error::from_io(error).adding(&note).because(Reason::Locked { holder: Some(holder) }).into()
}
