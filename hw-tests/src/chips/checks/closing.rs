//! Closing is bounded and counts truly, and never keeps a later open waiting.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::thread;
use std::time::Duration;

use stopbit::Error;
use tokio::time::{sleep, timeout};

use super::steps::*;
use crate::chips::model::{Adapter, Model};
use crate::common::*;

/// Far more than any call here needs, and far less than the kernel's 30 s wait in close(2).
const PROMPTLY: Duration = Duration::from_secs(10);

async fn close_with_no_grace(path: &Path) {
    // At this speed the PL2303's driver sleeps for seconds in close(2).
    for settings in ["9600", "1200"] {
        let port = options(settings).close_grace(Duration::ZERO).open(path).await.unwrap();
        soon(port.close()).await.unwrap();
    }
}

async fn a_close_with_nothing_written_needs_no_grace(model: Model) {
    close_with_no_grace(&Adapter::plug(model).path()).await;
}

async fn a_close_of_cdc_acm_with_nothing_written_needs_no_grace() {
    close_with_no_grace(&new_acm()).await;
}

/// Writes `pieces` to a stalled device and closes. Returns the count of what was not sent.
async fn close_stalled(path: &Path, settings: &str, pieces: &[&[u8]]) -> usize {
    let port = options(settings).close_grace(ms(1000)).open(path).await.unwrap();
    for piece in pieces {
        soon(port.write_all(piece)).await.unwrap();
    }
    let (queued, written) = (port.output_queued().unwrap(), pieces.concat().len());
    let closed = timeout(PROMPTLY, port.close()).await.expect("close outlasted its grace");
    assert!(queued <= written, "{queued} bytes were queued, of {written}");
    Error::of(&fails(closed, ErrorKind::TimedOut)).unwrap().unsent().unwrap()
}

async fn a_stalled_close_of_cdc_acm_is_bounded_and_counts_truly() {
    let unsent = close_stalled(&new_acm(), "9600", &[&b"abc"[..]; 4]).await;
    assert_eq!(unsent, 12);
    new_acm();
}

async fn a_stalled_close_is_bounded_and_counts_truly(model: Model) {
    let adapter = Adapter::plug(model);
    adapter.with(|uart| uart.stalled = true);
    let settings = if model == Model::Lte { "9600" } else { "115200" };
    let unsent = close_stalled(&adapter.path(), settings, &[&noise(1, 1000)]).await;
    assert!((1000 - model.fifo()..=1000).contains(&unsent), "{unsent}");
    let reopen = options(settings).open(adapter.path());
    timeout(PROMPTLY, reopen).await.expect("the next open was kept waiting").unwrap();
}

/// Leaves output behind on a stalled device, and comes back when it has just been given up.
async fn abandon_and_reopen(what: &str, path: &Path, length: usize, close: bool) {
    let options = options("115200").close_grace(ms(100)).clone();
    let port = options.open(path).await.unwrap();
    port.write_all(&noise(2, length)).await.unwrap();
    if close {
        fails(soon(port.close()).await, ErrorKind::TimedOut);
    } else {
        drop(port);
    }
    sleep(Duration::from_secs(33)).await;
    let reopened = timeout(PROMPTLY, options.open(path)).await;
    reopened.unwrap_or_else(|_| panic!("{what}: the open was kept waiting")).unwrap();
}

/// One check for all, since each has to outwait the kernel.
async fn an_open_long_after_a_stalled_port_was_let_go_is_prompt() {
    let stalled = |model| {
        let adapter = Adapter::plug(model);
        adapter.with(|uart| uart.stalled = true);
        adapter
    };
    let adapters = [Model::Cp2102, Model::Cp2102, Model::Ch340, Model::Cp2102].map(stalled);
    let [long, short, closed, users] = adapters.each_ref().map(Adapter::path);
    // Only root may shorten the kernel's wait.
    fs::set_permissions(&users, Permissions::from_mode(0o666)).unwrap();
    let user = thread::spawn(|| {
        without_root(async move || abandon_and_reopen("not root", &users, 2000, false).await);
    });
    let acm = new_acm();
    tokio::join!(
        abandon_and_reopen("cdc-acm", &acm, 12, false),
        abandon_and_reopen("cp210x", &long, 2000, false),
        abandon_and_reopen("cp210x, all in the chip", &short, 12, false),
        abandon_and_reopen("ch341, closed", &closed, 2000, true),
    );
    user.join().unwrap();
    new_acm();
}

checks! {
    a_close_with_nothing_written_needs_no_grace: [Ch340, Cp2102, Pl2303, Lte],
    a_close_of_cdc_acm_with_nothing_written_needs_no_grace: [],
    a_stalled_close_of_cdc_acm_is_bounded_and_counts_truly: [],
    a_stalled_close_is_bounded_and_counts_truly: [Ch340, Cp2102, Pl2303, Lte],
    an_open_long_after_a_stalled_port_was_let_go_is_prompt: [],
}
