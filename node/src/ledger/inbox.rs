//! The loop of the ledger's thread: blocks, requests and queries in turn.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use proctor_chain_sim::StoreError;

use super::{CommitError, Keeper, Sequencer};

/// The longest that a stream of requests may hold up the next block. Queries get as long again.
const SLICE: Duration = Duration::from_millis(10);

type Work = Box<dyn FnOnce(&mut Keeper) + Send>;

pub(super) enum Request {
    Run(Work),
    Query(Work),
    Stop,
}

/// What the ledger's thread has yet to serve.
pub(crate) struct Inbox {
    requests: Receiver<Request>,
    queries: VecDeque<Work>,
}

impl Inbox {
    pub(super) fn new(requests: Receiver<Request>) -> Self {
        Self { requests, queries: VecDeque::new() }
    }

    /// The body of the ledger's thread.
    pub(crate) fn serve(
        mut self,
        keeper: &mut Keeper,
        sequencer: &mut dyn Sequencer,
    ) -> Result<(), StoreError> {
        loop {
            sequencer.pass_on(keeper.take_arrivals());
            let wake = match sequencer.advance(keeper) {
                Err(CommitError::Refused(violation)) => return Err(violation.into()),
                advanced => advanced.unwrap_or_default(),
            };
            keeper.check_sound()?;
            let mut next = self.wait(wake);
            let began = Instant::now();
            while let Some(request) = next {
                match request {
                    Request::Run(work) => work(keeper),
                    Request::Query(work) => self.queries.push_back(work),
                    Request::Stop => return Ok(()),
                }
                keeper.check_sound()?;
                next = (began.elapsed() < SLICE).then(|| self.requests.try_recv().ok()).flatten();
            }
            self.answer_queries(keeper);
        }
    }

    /// The next request, unless there is something else to do first.
    fn wait(&self, wake: Option<Instant>) -> Option<Request> {
        let wake = if self.queries.is_empty() { wake } else { Some(Instant::now()) };
        let Some(wake) = wake else { return Some(self.requests.recv().unwrap_or(Request::Stop)) };
        match self.requests.recv_timeout(wake.duration_since(Instant::now())) {
            Err(RecvTimeoutError::Timeout) => None,
            received => Some(received.unwrap_or(Request::Stop)),
        }
    }

    fn answer_queries(&mut self, keeper: &mut Keeper) {
        let began = Instant::now();
        while let Some(work) = self.queries.pop_front() {
            work(keeper);
            if began.elapsed() >= SLICE {
                break;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex, mpsc};

    use proctor_chain_sim::{Genesis, Key, Store};

    use super::*;
    use crate::metrics::Metrics;
    use crate::producer::Producer;

    #[test]
    fn a_request_overtakes_the_queries_that_came_before_it() {
        let (dir, key) = (tempfile::tempdir().unwrap(), Key::generate());
        let store = Store::create(dir.path(), &Genesis::devnet(vec![(&key).into()])).unwrap();
        let mut keeper = Keeper::new(store, Default::default(), Arc::new(Metrics::new()));
        let mut producer = Producer::new(key, keeper.chain());
        let ((requests, inbox), order) = (mpsc::channel(), Arc::new(Mutex::new(Vec::new())));
        for number in 0..=20 {
            let (order, alive) = (order.clone(), requests.clone());
            let work: Work = Box::new(move |_| {
                order.lock().unwrap().push(number);
                // Each takes a whole slice, and the inbox ends when the last has let go of it.
                std::thread::sleep(SLICE);
                drop(alive);
            });
            requests.send(if number < 20 { Request::Query(work) } else { Request::Run(work) }).ok();
        }
        drop(requests);
        Inbox::new(inbox).serve(&mut keeper, &mut producer).unwrap();
        let order = order.lock().unwrap();
        assert!(order.len() == 21 && order[..10].contains(&20), "{order:?}");
    }
}
