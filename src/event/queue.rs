//! Events on their way to a reader. A slow one holds up results, but no lease.

use std::collections::VecDeque;
use std::fmt;
use std::sync::mpsc::TryRecvError;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Event;

/// So much may wait for the reader.
const BACKLOG_BYTES: usize = 1 << 20;

/// What becomes of an event when the reader is behind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfBehind {
    /// Its sender waits.
    Wait,
    /// It is left out.
    Skip,
    /// It is queued all the same, as there are few of its kind.
    Queue,
}

/// Clones share the events.
#[derive(Clone, Default)]
pub(crate) struct Queue(Arc<(Mutex<Backlog>, Condvar)>);

#[derive(Default)]
struct Backlog {
    events: VecDeque<Event>,
    size_bytes: usize,
    readers: usize,
    is_hurried: bool,
    is_closed: bool,
}

/// The events of a [`Submission`](crate::Submission). It blocks for each, and ends with the job.
/// Several iterators share the events between them.
pub struct Events(Queue);

impl Queue {
    pub(crate) fn reader(&self) -> Events {
        self.lock().readers += 1;
        Events(self.clone())
    }

    /// Says whether the event was taken.
    pub(crate) fn send(&self, event: Event, if_behind: IfBehind) -> bool {
        let is_full = |it: &Backlog| it.size_bytes >= BACKLOG_BYTES;
        let mut backlog = self.lock_when(|it| {
            if_behind != IfBehind::Wait || it.is_hurried || it.is_closed || !is_full(it)
        });
        let is_skipped = if_behind == IfBehind::Skip && is_full(&backlog);
        if backlog.is_closed || backlog.readers == 0 || is_skipped {
            return false;
        }
        // A reader sleeps only while there is nothing to read.
        if backlog.events.is_empty() {
            self.0.1.notify_all();
        }
        backlog.size_bytes += size_bytes(&event);
        backlog.events.push_back(event);
        true
    }

    /// Lets no sender wait any more. A job that is being cancelled has little left to say.
    pub(crate) fn hurry(&self) {
        self.change(|backlog| backlog.is_hurried = true);
    }

    /// Nothing follows.
    pub(crate) fn close(&self) {
        self.change(|backlog| backlog.is_closed = true);
    }

    /// Blocks until it is closed, but no longer than `patience`.
    pub(crate) fn await_close(&self, patience: Duration) {
        drop(self.0.1.wait_timeout_while(self.lock(), patience, |backlog| !backlog.is_closed));
    }

    fn change(&self, change: impl FnOnce(&mut Backlog)) {
        change(&mut self.lock());
        self.0.1.notify_all();
    }

    fn take(&self, mut backlog: MutexGuard<'_, Backlog>) -> Option<Event> {
        let event = backlog.events.pop_front()?;
        if backlog.size_bytes >= BACKLOG_BYTES {
            self.0.1.notify_all();
        }
        backlog.size_bytes -= size_bytes(&event);
        Some(event)
    }

    fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lock_when(&self, holds: impl Fn(&Backlog) -> bool) -> MutexGuard<'_, Backlog> {
        let waited = self.0.1.wait_while(self.lock(), |backlog| !holds(backlog));
        waited.unwrap_or_else(PoisonError::into_inner)
    }
}

impl Events {
    /// The next event, if it is there already. `Disconnected` means that none will come.
    pub fn try_next(&mut self) -> Result<Event, TryRecvError> {
        let backlog = self.0.lock();
        let none = if backlog.is_closed { TryRecvError::Disconnected } else { TryRecvError::Empty };
        self.0.take(backlog).ok_or(none)
    }
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        self.0.take(self.0.lock_when(|it| it.is_closed || !it.events.is_empty()))
    }
}

impl Drop for Events {
    fn drop(&mut self) {
        self.0.change(|backlog| {
            backlog.readers -= 1;
            if backlog.readers == 0 {
                (backlog.events, backlog.size_bytes) = Default::default();
            }
        });
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events").finish_non_exhaustive()
    }
}

fn size_bytes(event: &Event) -> usize {
    let held = match event {
        Event::Done(done) => done.task.len() + done.bytes.as_ref().map_or(0, |it| it.len()),
        Event::Failed(failure) => failure.task.len() + failure.reason.len(),
        _ => 0,
    };
    size_of::<Event>() + held
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
    use std::thread;

    use super::*;
    use crate::Failure;

    /// More than the backlog holds.
    const SENT: usize = 40;

    /// A reader whose sender is waiting for it, and the sign that all is sent.
    fn behind() -> (Queue, Events, Receiver<()>) {
        let (queue, (sent, all_sent)) = (Queue::default(), mpsc::channel());
        let (reader, sender) = (queue.reader(), queue.clone());
        let large = Event::Failed(Failure { task: "t".into(), reason: "a".repeat(64 << 10) });
        thread::spawn(move || {
            (0..SENT).for_each(|_| _ = sender.send(large.clone(), IfBehind::Wait));
            sender.close();
            sent.send(())
        });
        while queue.lock().size_bytes < BACKLOG_BYTES {
            thread::yield_now();
        }
        (queue, reader, all_sent)
    }

    #[test]
    fn a_reader_that_is_behind_holds_up_results_and_loses_none() {
        let (queue, reader, all_sent) = behind();
        assert!(!queue.send(Event::Compiled, IfBehind::Skip));
        assert_eq!(all_sent.recv_timeout(Duration::from_secs(1)), Err(RecvTimeoutError::Timeout));
        assert_eq!(reader.count(), SENT);
    }

    #[test]
    fn a_reader_that_goes_or_a_cancellation_frees_those_who_wait() {
        let (_, reader, all_sent) = behind();
        drop(reader);
        all_sent.recv_timeout(Duration::from_secs(60)).unwrap();

        let (queue, reader, all_sent) = behind();
        queue.hurry();
        all_sent.recv_timeout(Duration::from_secs(60)).unwrap();
        assert_eq!(reader.count(), SENT);
    }
}
