//! Open, configure, control and hang-up at debug; byte counts at trace; payloads only on request.

use std::fmt::{Debug, Write};
use std::path::Path;
use std::sync::{Mutex, Once};

use stopbit::{Action, Queue};
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber};

use super::{Need, Rig};
use crate::common::*;

/// The events so far, while a case is listening.
static LINES: Mutex<Option<Vec<String>>> = Mutex::new(None);

/// Listens until dropped. The subscriber is global, since worker threads trace too.
struct Log;

impl Log {
    fn start() -> Self {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| tracing::subscriber::set_global_default(Collector).unwrap());
        *LINES.lock().unwrap() = Some(Vec::new());
        Self
    }

    /// Whether an event about `path` has all of `words`.
    fn has(&self, path: &Path, words: &[&str]) -> bool {
        let path = format!("path={} ", path.display());
        let matches =
            |line: &String| line.contains(&path) && words.iter().all(|w| line.contains(w));
        LINES.lock().unwrap().iter().flatten().any(matches)
    }

    #[track_caller]
    fn expect(&self, path: &Path, words: &[&str]) {
        assert!(self.has(path, words), "no {words:?} in {:#?}", LINES.lock().unwrap().clone());
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        LINES.clear_poison();
        *LINES.lock().unwrap() = None;
    }
}

struct Collector;

impl Subscriber for Collector {
    fn register_callsite(&self, _: &Metadata<'_>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && LINES.lock().unwrap().is_some()
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = format!("{} ", event.metadata().level());
        event.record(&mut |field: &Field, value: &dyn Debug| {
            write!(line, "{field}={value:?} ").unwrap();
        });
        if let Some(lines) = &mut *LINES.lock().unwrap() {
            lines.push(line);
        }
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

async fn calls_and_counts_are_traced_and_payloads_only_on_request(rig: &dyn Rig) {
    let device = rig.device().await;
    for payloads in [false, true] {
        let (log, path) = (Log::start(), device.path());
        let port = device.open_first(device.at("115200").trace_payloads(payloads)).await;
        let far = device.across(&port);
        soon(port.write_all(b"PIN=1234")).await.unwrap();
        far.expect(b"PIN=1234").await;
        far.send(b"PUK").await;
        queued(&port, 3).await;
        take(&port, 3).await;
        set(&port, "57600").await;
        soon(port.set_baud_rate(38_400)).await.unwrap();
        soon(port.discard(Queue::Input)).await.unwrap();
        if rig.has(Need::Flow) {
            soon(port.flow(Action::ResumeOutput)).await.unwrap();
            log.expect(&path, &["DEBUG", "resume output"]);
        }
        soon(port.close()).await.unwrap();

        log.expect(&path, &["DEBUG", "opening"]);
        log.expect(&path, &["DEBUG", "configure", "115200"]);
        log.expect(&path, &["DEBUG", "opened"]);
        log.expect(&path, &["DEBUG", "configure", "57600"]);
        log.expect(&path, &["DEBUG", "38400"]);
        log.expect(&path, &["DEBUG", "discard input"]);
        log.expect(&path, &["TRACE", "bytes=8 "]);
        log.expect(&path, &["TRACE", "bytes=3 "]);
        assert_eq!(["PIN", "PUK"].map(|secret| log.has(&path, &[secret])), [payloads; 2]);
    }
}

async fn a_hang_up_is_traced(rig: &dyn Rig) {
    let (mut device, port) = rig.open().await;
    let log = Log::start();
    device.unplug().await;
    soon(port.disconnected()).await;
    log.expect(port.path(), &["DEBUG", "hung up"]);
}

cases! {
    calls_and_counts_are_traced_and_payloads_only_on_request: [],
    a_hang_up_is_traced: [Unplug],
}
