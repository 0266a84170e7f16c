//! The accounts that may take part, and each worker's queue of assignments.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Address, AttemptId, Credit, JobId, Peer, Trouble, WorkerStatus};

part! {
    /// A worker's place in the order of first registration.
    #[derive(Copy, PartialOrd, Ord)]
    pub(crate) struct WorkerId(u32);
}

part! {
    /// What the operator allows an account.
    #[derive(Copy, Default)]
    pub(crate) struct Rights {
        pub(crate) weight: u16,
        pub(crate) submit: bool,
    }
}

part! {
    pub(crate) struct Worker {
        pub(crate) address: Address,
        pub(crate) endpoints: Vec<String>,
        pub(crate) registered: bool,
        pub(crate) credit: Credit,
        /// Open assignments with their allowances, by their place in the order of all draws.
        queue: BTreeMap<u64, (AttemptId, u64)>,
        /// The same places by job.
        places: BTreeSet<(JobId, u64)>,
        /// The deadline of the oldest.
        due_ms: Option<u64>,
        /// `None` until its first Heartbeat since it registered.
        pulse: Option<Pulse>,
        /// The moving jobs in which it has an open attempt.
        busy_jobs: u32,
        /// When it is silent, unless a Heartbeat comes.
        silent_ms: Option<u64>,
        pub(crate) resting: Option<Trouble>,
    }
}

part! {
    /// What a Heartbeat offers and promises (R46).
    #[derive(Copy)]
    pub(crate) struct Pulse {
        pub(crate) slots: u16,
        pub(crate) silence_ms: u32,
    }
}

impl Worker {
    /// The open assignments, oldest first.
    pub(crate) fn queue(&self) -> impl Iterator<Item = AttemptId> {
        self.queue.values().map(|(attempt, _)| *attempt)
    }

    pub(crate) fn queued_in(&self, job: JobId) -> Vec<AttemptId> {
        let places = self.places.range((job, 0)..=(job, u64::MAX));
        places.filter_map(|(_, place)| Some(self.queue.get(place)?.0)).collect()
    }

    pub(crate) fn slots(&self) -> Option<u16> {
        self.pulse.map(|pulse| pulse.slots)
    }

    pub(crate) fn peer(&self) -> Peer {
        Peer { address: self.address, endpoints: self.endpoints.clone() }
    }
}

part! {
    #[derive(Default)]
    pub(crate) struct Roster {
        pub(crate) rights: BTreeMap<Address, Rights>,
        /// The workers that a new job waits for.
        pub(crate) live: BTreeSet<WorkerId>,
        /// The workers of which a voted job's bound is a share (R34).
        pub(crate) counted: BTreeSet<WorkerId>,
        ids: BTreeMap<Address, WorkerId>,
        workers: Vec<Worker>,
        deadlines: BTreeSet<(u64, WorkerId)>,
        silences: BTreeSet<(u64, WorkerId)>,
        draws: u64,
    }
}

impl Roster {
    pub(crate) fn id(&self, address: &Address) -> Option<WorkerId> {
        self.ids.get(address).copied()
    }

    pub(crate) fn ids(&self) -> impl ExactSizeIterator<Item = WorkerId> {
        (0..self.workers.len() as u32).map(WorkerId)
    }

    /// The worker with this address, added if it is new.
    pub(crate) fn enrol(&mut self, address: Address) -> WorkerId {
        *self.ids.entry(address).or_insert_with(|| {
            self.workers.push(Worker {
                address,
                endpoints: Vec::new(),
                registered: false,
                credit: Credit::default(),
                queue: BTreeMap::new(),
                places: BTreeSet::new(),
                due_ms: None,
                pulse: None,
                busy_jobs: 0,
                silent_ms: None,
                resting: None,
            });
            WorkerId(self.workers.len() as u32 - 1)
        })
    }

    pub(crate) fn status(&self, id: WorkerId, weight: u16) -> WorkerStatus {
        let worker = &self[id];
        WorkerStatus {
            address: worker.address,
            endpoints: worker.endpoints.clone(),
            weight,
            registered: worker.registered,
            live: self.live.contains(&id),
            queued: worker.queue.len() as u64,
            credit: worker.credit,
            slots: worker.slots(),
            resting: worker.resting,
        }
    }

    /// R3 and R46.
    pub(crate) fn make_live(&mut self, id: WorkerId) {
        self.live.insert(id);
        self[id].resting = None;
    }

    /// R46: takes a worker's new promise, or with `None` frees it of the old one.
    pub(crate) fn hear(&mut self, id: WorkerId, pulse: Option<Pulse>, now_ms: u64) {
        self[id].pulse = pulse;
        self.await_heartbeat(id, now_ms);
    }

    /// R46: the worker's lane in one job has become empty, or has ceased to be.
    pub(crate) fn set_busy(&mut self, id: WorkerId, busy: bool, now_ms: u64) {
        let jobs = &mut self[id].busy_jobs;
        *jobs = if busy { *jobs + 1 } else { *jobs - 1 };
        if *jobs == u32::from(busy) {
            self.await_heartbeat(id, now_ms);
        }
    }

    fn await_heartbeat(&mut self, id: WorkerId, now_ms: u64) {
        let worker = &mut self[id];
        let pulse = worker.pulse.filter(|_| worker.busy_jobs > 0);
        let silent_ms = pulse.map(|pulse| now_ms.saturating_add(pulse.silence_ms.into()));
        if let Some(old_ms) = std::mem::replace(&mut worker.silent_ms, silent_ms) {
            self.silences.remove(&(old_ms, id));
        }
        self.silences.extend(silent_ms.map(|silent_ms| (silent_ms, id)));
    }

    /// The next worker whose promise has run out. Nothing more is awaited of it.
    pub(crate) fn take_silent(&mut self, now_ms: u64) -> Option<WorkerId> {
        self.silences.first().filter(|(silent_ms, _)| *silent_ms <= now_ms)?;
        let (_, id) = self.silences.pop_first()?;
        self[id].silent_ms = None;
        self.live.remove(&id);
        Some(id)
    }

    /// Queues an assignment and returns the place by which to [`dequeue`](Self::dequeue) it.
    pub(crate) fn enqueue(
        &mut self,
        id: WorkerId,
        attempt: AttemptId,
        allowance_ms: u64,
        now_ms: u64,
    ) -> u64 {
        self.draws += 1;
        let place = self.draws;
        self[id].queue.insert(place, (attempt, allowance_ms));
        self[id].places.insert((attempt.job, place));
        if self[id].due_ms.is_none() {
            self.restart_clock(id, now_ms);
        }
        place
    }

    pub(crate) fn dequeue(&mut self, id: WorkerId, place: u64, now_ms: u64) {
        let Worker { queue, places, .. } = &mut self[id];
        let was_oldest = queue.keys().next() == Some(&place);
        if let Some((attempt, _)) = queue.remove(&place) {
            places.remove(&(attempt.job, place));
        }
        if was_oldest {
            self.restart_clock(id, now_ms);
        }
    }

    /// R21: only the oldest assignment's clock runs, so waiting in the queue costs no time.
    fn restart_clock(&mut self, id: WorkerId, now_ms: u64) {
        let oldest = self[id].queue.values().next();
        self.set_deadline(id, oldest.map(|(_, allowance_ms)| now_ms.saturating_add(*allowance_ms)));
    }

    /// R50: gives the worker's oldest assignment a later deadline.
    pub(crate) fn postpone(&mut self, id: WorkerId, due_ms: u64) {
        self.set_deadline(id, Some(due_ms));
    }

    fn set_deadline(&mut self, id: WorkerId, due_ms: Option<u64>) {
        if let Some(old_ms) = std::mem::replace(&mut self[id].due_ms, due_ms) {
            self.deadlines.remove(&(old_ms, id));
        }
        self.deadlines.extend(due_ms.map(|due_ms| (due_ms, id)));
    }

    pub(crate) fn next_deadline_ms(&self) -> Option<u64> {
        let firsts = self.deadlines.first().into_iter().chain(self.silences.first());
        firsts.map(|(due_ms, _)| *due_ms).min()
    }

    /// The assignment that has been overdue for longest.
    pub(crate) fn overdue(&self, now_ms: u64) -> Option<AttemptId> {
        let (_, id) = self.deadlines.first().filter(|(due_ms, _)| *due_ms <= now_ms)?;
        self[*id].queue().next()
    }
}

impl std::ops::Index<WorkerId> for Roster {
    type Output = Worker;

    fn index(&self, id: WorkerId) -> &Worker {
        &self.workers[id.0 as usize]
    }
}

impl std::ops::IndexMut<WorkerId> for Roster {
    fn index_mut(&mut self, id: WorkerId) -> &mut Worker {
        &mut self.workers[id.0 as usize]
    }
}
