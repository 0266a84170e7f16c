//! The list of kept inputs: which jobs use each, and which is the next to go.

use std::collections::{BTreeSet, HashMap, HashSet, hash_map};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use proctor_contract::{Address, Blob, JobId};

/// An input, and the account whose job supplied it.
pub(super) type Name = (Address, Blob);

pub(super) struct Input {
    /// The bytes of an input that is in a file are `None`.
    pub(super) bytes: Option<Bytes>,
    /// Assignments that start together have its file hashed once.
    pub(super) checking: tokio::sync::Mutex<()>,
}

#[derive(Default)]
pub(super) struct Inputs {
    entries: HashMap<Name, Entry>,
    /// Those that no running job uses, by when one last did.
    idle: BTreeSet<(SystemTime, Name)>,
    idle_bytes: u64,
    in_use: HashMap<JobId, HashSet<Name>>,
}

struct Entry {
    input: Arc<Input>,
    used: SystemTime,
    jobs: u32,
}

impl Inputs {
    pub(super) fn idle_bytes(&self) -> u64 {
        self.idle_bytes
    }

    pub(super) fn in_use_bytes(&self) -> u64 {
        let in_use = self.entries.iter().filter(|(_, entry)| entry.jobs > 0);
        in_use.map(|((_, blob), _)| blob.size_bytes).sum()
    }

    pub(super) fn used_by(&self, job: JobId) -> usize {
        self.in_use.get(&job).map_or(0, HashSet::len)
    }

    pub(super) fn add(&mut self, name: Name, bytes: Option<Bytes>, used: SystemTime) {
        if let hash_map::Entry::Vacant(place) = self.entries.entry(name) {
            let input = Arc::new(Input { bytes, checking: ().into() });
            place.insert(Entry { input, used, jobs: 0 });
            self.begin_idling(used, name);
        }
    }

    /// Notes that `job` uses an input, if there is one of that name.
    pub(super) fn take_up(&mut self, job: JobId, name: Name) -> Option<Arc<Input>> {
        let entry = self.entries.get_mut(&name)?;
        entry.jobs += u32::from(self.in_use.entry(job).or_default().insert(name));
        let (input, used) = (entry.input.clone(), entry.used);
        self.end_idling(used, name);
        Some(input)
    }

    /// Every job for which `keep` is false has ended.
    pub(super) fn release(&mut self, keep: impl Fn(JobId) -> bool, now: SystemTime) {
        let ended = self.in_use.extract_if(|job, _| !keep(*job));
        for name in Vec::from_iter(ended.flat_map(|(_, names)| names)) {
            let Some(entry) = self.entries.get_mut(&name) else { continue };
            (entry.used, entry.jobs) = (now, entry.jobs - 1);
            if entry.jobs == 0 {
                self.begin_idling(now, name);
            }
        }
    }

    pub(super) fn forget(&mut self, name: Name) {
        if let Some(entry) = self.entries.remove(&name) {
            self.end_idling(entry.used, name);
            self.in_use.values_mut().for_each(|names| _ = names.remove(&name));
        }
    }

    /// Forgets the least recently used until the idle ones fit in `room_bytes`, and names them.
    pub(super) fn evict(&mut self, room_bytes: u64) -> Vec<Name> {
        let mut evicted = Vec::new();
        while self.idle_bytes > room_bytes
            && let Some(&(_, name)) = self.idle.first()
        {
            self.forget(name);
            evicted.push(name);
        }
        evicted
    }

    fn begin_idling(&mut self, used: SystemTime, name: Name) {
        self.idle.insert((used, name));
        self.idle_bytes += name.1.size_bytes;
    }

    fn end_idling(&mut self, used: SystemTime, name: Name) {
        if self.idle.remove(&(used, name)) {
            self.idle_bytes -= name.1.size_bytes;
        }
    }
}
