//! Turns what a port reports into records, and puts them in the queue.

use std::io;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::SystemTime;

use bytes::Bytes;
use tokio::time::Instant;

use super::queue::Queue;
use super::record::{Kind, Record};
use crate::backend::{Activity, Observer};
use crate::rt::lock;
use crate::{Error, Event, ModemLines, SerialPort, Settings};

/// Feeds a queue from one port at a time, and ends the queue when it is dropped.
pub(super) struct Recorder {
    queue: Arc<Queue>,
    /// Whether the queue ends when its port is closed, or waits for another.
    ends_with_port: bool,
    /// The moment of the first attachment, on the port's clock and on the system's.
    origin: OnceLock<(Instant, SystemTime)>,
    /// The port holds this weakly, so dropping it stops the recording.
    attachment: Mutex<Option<Arc<Attachment>>>,
}

struct Attachment {
    queue: Arc<Queue>,
    ends_with_port: bool,
    origin: (Instant, SystemTime),
    /// What was last recorded. A program may read the lines a hundred times a second.
    latest: Mutex<(Option<Settings>, Option<ModemLines>)>,
}

impl Recorder {
    pub(super) fn new(ends_with_port: bool) -> Self {
        let (queue, origin, attachment) = Default::default();
        Self { queue, ends_with_port, origin, attachment }
    }

    pub(super) fn queue(&self) -> &Arc<Queue> {
        &self.queue
    }

    pub(super) async fn attach(&self, port: &SerialPort) -> io::Result<()> {
        let settings = port.last_settings()?;
        if self.queue.has_ended() {
            let error = Error::invalid("the capture has been finished");
            return Err(error.during("capture").at(port.path()).into());
        }
        let attachment = Arc::new(Attachment {
            queue: self.queue.clone(),
            ends_with_port: self.ends_with_port,
            origin: *self.origin.get_or_init(|| (Instant::now(), SystemTime::now())),
            latest: Mutex::default(),
        });
        *lock(&self.attachment) = Some(attachment.clone());
        attachment.record(Kind::Port(port.path().to_owned()));
        attachment.see(Activity::Settings(&settings));
        port.backend().common().monitor.attach(Arc::<Attachment>::downgrade(&attachment));

        // Another task may have changed the settings before the attachment could see it.
        if let Ok(settings) = port.last_settings() {
            attachment.see(Activity::Settings(&settings));
        }
        // The reading is recorded like any other. A pty has no lines, which is no reason to fail.
        let _ = port.modem_lines().await;
        Ok(())
    }

    pub(super) fn end(&self) {
        *lock(&self.attachment) = None;
        self.queue.end();
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.end();
    }
}

impl Attachment {
    fn record(&self, kind: Kind) {
        let (instant, time) = self.origin;
        self.queue.push(Record { time: time + instant.elapsed(), kind });
    }

    fn record_data(&self, kind: fn(Bytes) -> Kind, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.record(kind(Bytes::copy_from_slice(bytes)));
        }
    }
}

impl Observer for Attachment {
    fn see(&self, activity: Activity<'_>) {
        match activity {
            Activity::Received { bytes, .. } => self.record_data(Kind::Received, bytes),
            Activity::Sent(bytes) => self.record_data(Kind::Sent, bytes),
            Activity::Echo(bytes) => self.record_data(Kind::Echo, bytes),
            Activity::Reported(Event::Data(_)) => {}
            Activity::Reported(Event::Break) => self.record(Kind::Break),
            Activity::Reported(Event::Damaged(byte)) => self.record(Kind::Damaged(byte)),
            Activity::Reported(Event::Collision) => self.record(Kind::Collision),
            Activity::Discarded { queue, bytes } => self.record(Kind::Discarded { queue, bytes }),
            Activity::Settings(settings) => {
                if lock(&self.latest).0.replace(settings.clone()).as_ref() != Some(settings) {
                    self.record(Kind::Settings(settings.clone()));
                }
            }
            Activity::LinesRead(lines) => {
                if lock(&self.latest).1.replace(lines) != Some(lines) {
                    // The driver's counts of edges are not stored, so no record has them.
                    self.record(Kind::Lines(ModemLines { edges: [0; 4], ..lines }));
                }
            }
            Activity::LinesSet { dtr, rts } => {
                dtr.map(Kind::Dtr)
                    .into_iter()
                    .chain(rts.map(Kind::Rts))
                    .for_each(|it| self.record(it));
            }
            Activity::Break(on) => self.record(Kind::SendingBreak(on)),
            Activity::HangUp => self.record(Kind::HungUp),
            Activity::Closed => {
                self.record(Kind::Closed);
                if self.ends_with_port {
                    self.queue.end();
                }
            }
        }
    }
}
