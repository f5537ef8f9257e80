//! The bounded queue between a port and whatever takes its records.
//!
//! The port never waits for room. What does not fit is lost, and a [`Kind::Gap`] takes its place.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, SystemTime};

use super::record::{Kind, Record};
use crate::rt::lock;

/// The most memory that waiting records take.
const CAPACITY: usize = 16 << 20;

/// At this size the file's thread is woken early.
const HIGH_WATER: usize = CAPACITY / 16;

#[derive(Default)]
pub(super) struct Queue {
    contents: Mutex<Contents>,
    changed: Condvar,
}

#[derive(Default)]
struct Contents {
    records: VecDeque<Record>,
    size: usize,
    /// While records are being lost, this has the latest port and settings among them. They
    /// follow the gap, since the records after it would mean something else without them.
    overflow: Option<[Option<Record>; 2]>,
    ended: bool,
    /// The time of the latest record.
    latest: Option<SystemTime>,
    /// The stream's task, if it is waiting.
    task: Option<Waker>,
    /// The size at which the file's thread wants to be woken, if it is waiting.
    wake_at: Option<usize>,
}

impl Queue {
    pub(super) fn push(&self, record: Record) {
        self.change(|contents| {
            if !contents.ended {
                contents.push(record);
            }
        });
    }

    /// Takes no more records. Those that wait can still be taken.
    pub(super) fn end(&self) {
        self.change(|contents| contents.ended = true);
    }

    pub(super) fn has_ended(&self) -> bool {
        lock(&self.contents).ended
    }

    fn change(&self, change: impl FnOnce(&mut Contents)) {
        let mut contents = lock(&self.contents);
        change(&mut contents);
        let Contents { size, ended, .. } = *contents;
        let thread = contents.wake_at.take_if(|wanted| ended || size >= *wanted);
        let task = contents.task.take();
        drop(contents);
        if thread.is_some() {
            self.changed.notify_one();
        }
        task.into_iter().for_each(Waker::wake);
    }

    pub(super) fn poll_pop(&self, cx: &mut Context<'_>) -> Poll<Option<Record>> {
        let mut contents = lock(&self.contents);
        match contents.records.pop_front() {
            Some(record) => {
                contents.size -= size_of_record(&record);
                Poll::Ready(Some(record))
            }
            None if contents.ended => Poll::Ready(None),
            None => {
                contents.task = Some(cx.waker().clone());
                Poll::Pending
            }
        }
    }

    /// Blocks until there is a record or the queue has ended.
    pub(super) fn wait_for_record(&self) {
        self.wait_for_size(1, Duration::MAX);
    }

    /// Lets records gather for up to `time`, so that the port need not wake the thread for each.
    /// Then swaps them for the empty `batch`, and returns whether the queue has ended.
    pub(super) fn take_batch(&self, time: Duration, batch: &mut VecDeque<Record>) -> bool {
        self.wait_for_size(HIGH_WATER, time);
        let mut contents = lock(&self.contents);
        std::mem::swap(&mut contents.records, batch);
        contents.size = 0;
        contents.ended
    }

    fn wait_for_size(&self, size: usize, limit: Duration) {
        let mut contents = lock(&self.contents);
        contents.wake_at = Some(size);
        let waited =
            self.changed.wait_timeout_while(contents, limit, |it| it.size < size && !it.ended);
        waited.unwrap_or_else(PoisonError::into_inner).0.wake_at = None;
    }
}

impl Contents {
    fn push(&mut self, mut record: Record) {
        // Two threads may read the clock in one order, and get here in the other.
        record.time = self.latest.map_or(record.time, |latest| latest.max(record.time));
        self.latest = Some(record.time);
        // Waiting until half is free makes one long gap, and not many short ones.
        if let Some(context) = self.overflow.take_if(|_| self.size < CAPACITY / 2) {
            context.into_iter().flatten().for_each(|record| self.add(record));
        }
        if self.overflow.is_none() && self.size >= CAPACITY {
            self.add(Record { time: record.time, kind: Kind::Gap });
            self.overflow = Some([None, None]);
        }
        match (&mut self.overflow, &record.kind) {
            (None, _) => self.add(record),
            (Some([port, _]), Kind::Port(_)) => *port = Some(record),
            (Some([_, settings]), Kind::Settings(_)) => *settings = Some(record),
            (Some(_), _) => {}
        }
    }

    fn add(&mut self, record: Record) {
        self.size += size_of_record(&record);
        self.records.push_back(record);
    }
}

fn size_of_record(record: &Record) -> usize {
    size_of::<Record>() + record.kind.bytes().len()
}
