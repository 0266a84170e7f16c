//! Whether others can reach this worker, judged from its own dials, their requests and their Rejects.
//!
//! Any request proves that they can. Rejects are hearsay, so they take corroboration, and they keep
//! the worker only from the jobs of the sources in whose jobs they came.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use proctor_contract::{Address, JobCard, JobId};
use tokio::time::Instant;

use crate::transfer::Echo;

/// For this long after a request, no Reject counts while the worker's own dials are as they were.
const PROOF_LASTS: Duration = Duration::from_secs(600);
/// So many jobs with Rejects and no request convict a worker that can dial itself.
const JOBS_TO_CONVICT: usize = 4;
/// So many peers that stayed away convict one that cannot.
const PEERS_TO_CONVICT: usize = 2;
const MOST_JOBS: usize = 64;
const MOST_SOURCES: usize = 1_024;
/// A trial that fails slows one job, so the pauses between trials grow fast.
const FIRST_PAUSE: Duration = Duration::from_secs(30);
const PAUSE_GROWTH: u32 = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(3_600);

/// What one check of the worker found.
#[derive(Default)]
pub(super) struct Evidence {
    /// Requests from peers since the worker started.
    pub(super) requests: u64,
    /// The Rejects in its record, if a node answered.
    pub(super) rejects: Option<u64>,
    /// Whether its own dial was answered, if it made one.
    pub(super) answered: Option<bool>,
    /// Those of the awaited jobs whose target has rejected some output.
    pub(super) refused_by_target: BTreeSet<JobId>,
}

/// The peers of one job that were introduced since the last request.
struct Absence {
    source: Address,
    peers: BTreeSet<Address>,
    /// When the first of them, and the target, would give up on a holder that they cannot reach.
    due: Instant,
    target_due: Option<Instant>,
    /// Whether the record gained a Reject after `due`.
    rejected: bool,
    ended: bool,
}

/// The finding that others cannot reach the worker.
struct Verdict {
    /// Whose jobs it stays out of. `None` is everyone's.
    sources: Option<BTreeSet<Address>>,
    /// When it takes jobs again to find out, unless its own dials can tell.
    trial: Option<Instant>,
}

pub(super) struct Reach {
    requests: u64,
    rejects: Option<u64>,
    answered: bool,
    proved_until: Option<Instant>,
    absences: BTreeMap<JobId, Absence>,
    verdict: Option<Verdict>,
    next_pause: Duration,
}

impl Reach {
    pub(super) fn new(echo: Echo, now: Instant) -> Self {
        let mut reach = Self {
            requests: 0,
            rejects: None,
            answered: echo == Echo::Answered,
            proved_until: None,
            absences: BTreeMap::new(),
            verdict: None,
            next_pause: FIRST_PAUSE,
        };
        reach.verdict = match echo {
            Echo::Answered | Echo::Unanswered => None,
            Echo::Closed => Some(Verdict { sources: None, trial: Some(reach.pause(now)) }),
            Echo::ClosedOnLoopback => Some(Verdict { sources: None, trial: None }),
        };
        reach
    }

    pub(super) fn is_unreachable(&self) -> bool {
        self.verdict.is_some()
    }

    pub(super) fn excludes(&self, source: &Address) -> bool {
        let names = |sources: &BTreeSet<Address>| sources.contains(source);
        self.verdict.as_ref().is_some_and(|verdict| verdict.sources.as_ref().is_none_or(names))
    }

    pub(super) fn trial(&self) -> Option<Instant> {
        self.verdict.as_ref()?.trial
    }

    /// Whether its own last dial was answered.
    pub(super) fn is_answered(&self) -> bool {
        self.answered
    }

    /// The jobs in which a Reject would now count.
    pub(super) fn awaited(&self, now: Instant) -> impl Iterator<Item = JobId> {
        let is_proved = self.proved_until.is_some_and(|until| now < until);
        self.absences.keys().copied().filter(move |_| !is_proved)
    }

    /// Whether a dial could change anything, given the other evidence.
    pub(super) fn wants_dial(&self) -> impl Fn(&Evidence) -> bool + Send + use<> {
        let (requests, rejects) = (self.requests, self.rejects);
        let may_mend = self.is_unreachable() && !self.answered;
        move |found| may_mend || (found.requests == requests && rose(rejects, found.rejects))
    }

    pub(super) fn introduce(&mut self, card: &JobCard, peer: Address, now: Instant) {
        if self.absences.len() == MOST_JOBS && !self.absences.contains_key(&card.job) {
            return;
        }
        let due = now + Duration::from_millis(card.terms.fetch_ms).min(LONGEST_PAUSE);
        let absence = self.absences.entry(card.job).or_insert_with(|| Absence {
            source: card.source.address,
            peers: BTreeSet::new(),
            due,
            target_due: None,
            rejected: false,
            ended: false,
        });
        if absence.peers.len() < PEERS_TO_CONVICT {
            absence.peers.insert(peer);
        }
        if peer == card.target {
            absence.target_due.get_or_insert(due);
        }
    }

    /// Every job for which `runs` is false has ended. The next check may still find its Rejects.
    pub(super) fn retain(&mut self, runs: impl Fn(JobId) -> bool) {
        self.absences.iter_mut().for_each(|(job, absence)| absence.ended |= !runs(*job));
    }

    /// Tells whether the evidence brought a new conviction.
    pub(super) fn weigh(&mut self, found: &Evidence, now: Instant) -> bool {
        let is_rejected = rose(self.rejects, found.rejects);
        self.rejects = found.rejects.or(self.rejects);
        let was_answered = self.answered;
        self.answered = found.answered.unwrap_or(was_answered);
        if std::mem::replace(&mut self.requests, found.requests) != found.requests {
            (self.proved_until, self.next_pause) = (Some(now + PROOF_LASTS), FIRST_PAUSE);
            self.acquit();
        } else if was_answered && !self.answered {
            self.proved_until = None;
        } else if (self.answered && !was_answered) || self.trial().is_some_and(|at| at <= now) {
            self.acquit();
        }
        if is_rejected && self.awaited(now).next().is_some() {
            self.absences.values_mut().for_each(|one| one.rejected |= one.due <= now);
        }
        let is_convicted = self.is_corroborated(&found.refused_by_target, now);
        if is_convicted {
            self.convict(now);
        }
        self.absences.retain(|_, absence| absence.rejected || !absence.ended);
        is_convicted
    }

    fn is_corroborated(&self, refused_by_target: &BTreeSet<JobId>, now: Instant) -> bool {
        let rejected = || self.absences.iter().filter(|(_, absence)| absence.rejected);
        let peers: BTreeSet<_> = rejected().flat_map(|(_, absence)| &absence.peers).collect();
        rejected().count() >= JOBS_TO_CONVICT
            || (!self.answered && peers.len() >= PEERS_TO_CONVICT)
            || rejected().any(|(job, absence)| {
                refused_by_target.contains(job) && absence.target_due.is_some_and(|due| due <= now)
            })
    }

    fn convict(&mut self, now: Instant) {
        let mut verdict = self.verdict.take().unwrap_or_else(|| Verdict {
            sources: Some(BTreeSet::new()),
            trial: Some(self.pause(now)),
        });
        let rejected = self.absences.extract_if(.., |_, absence| absence.rejected);
        let accusers: Vec<Address> = rejected.map(|(_, absence)| absence.source).collect();
        if let Some(sources) = &mut verdict.sources {
            sources.extend(accusers.into_iter().take(MOST_SOURCES - sources.len()));
        }
        self.verdict = Some(verdict);
    }

    fn acquit(&mut self) {
        self.verdict = None;
        self.absences.clear();
    }

    /// When the next pause ends.
    fn pause(&mut self, now: Instant) -> Instant {
        let longer = LONGEST_PAUSE.min(self.next_pause * PAUSE_GROWTH);
        now + std::mem::replace(&mut self.next_pause, longer)
    }
}

fn rose(before: Option<u64>, after: Option<u64>) -> bool {
    before.zip(after).is_some_and(|(before, after)| after > before)
}

#[cfg(test)]
mod tests {
    use proctor_contract::{Blob, Digest, Needs, Peer, Terms};
    use serde_json::json;

    use super::*;

    const SOURCE: Address = Address([1; 32]);
    const OTHER_SOURCE: Address = Address([2; 32]);
    const TARGET: Address = Address([3; 32]);
    const READERS: [Address; 2] = [Address([4; 32]), Address([5; 32])];

    /// A worker, with the clock and the counts that its checks would read.
    struct Case {
        reach: Reach,
        now: Instant,
        found: Evidence,
    }

    impl Case {
        fn new(echo: Echo) -> Self {
            let (now, found) =
                (Instant::now(), Evidence { rejects: Some(7), ..Evidence::default() });
            let mut case = Self { reach: Reach::new(echo, now), now, found };
            case.check(Duration::ZERO);
            case
        }

        fn check(&mut self, after: Duration) -> bool {
            self.now += after;
            self.reach.weigh(&self.found, self.now);
            self.reach.is_unreachable()
        }

        fn introduce(&mut self, job: u64, peers: &[Address]) {
            let card = json!({
                "job": job, "source": Peer { address: SOURCE, endpoints: Vec::new() },
                "target": TARGET, "tag": 0, "spec": Blob { digest: Digest::default(), size_bytes: 0 },
                "needs": Needs::default(), "terms": Terms::default(),
            });
            let card = serde_json::from_value(card).unwrap();
            peers.iter().for_each(|peer| self.reach.introduce(&card, *peer, self.now));
        }

        fn reject(&mut self, after: Duration) -> bool {
            self.found.rejects = self.found.rejects.map(|rejects| rejects + 1);
            self.check(after)
        }

        /// The `peers` stay away for their time to fetch, and a Reject follows.
        fn miss(&mut self, job: u64, peers: &[Address]) -> bool {
            self.introduce(job, peers);
            self.reject(Duration::from_millis(Terms::default().fetch_ms))
        }

        fn miss_target(&mut self, job: u64) -> bool {
            self.found.refused_by_target.insert(JobId(job));
            self.miss(job, &[TARGET])
        }

        fn serve(&mut self) -> bool {
            self.found.requests += 1;
            self.check(Duration::ZERO)
        }
    }

    #[test]
    fn a_target_that_stays_away_and_rejects_convicts_for_its_own_source_only() {
        let mut case = Case::new(Echo::Answered);
        assert!(case.miss_target(1));
        assert!(case.reach.excludes(&SOURCE) && !case.reach.excludes(&OTHER_SOURCE));
        assert!(!case.serve());
    }

    #[test]
    fn the_rejects_of_workers_convict_only_in_job_after_job() {
        let mut case = Case::new(Echo::Answered);
        for job in 1..JOBS_TO_CONVICT as u64 {
            // The target may have asked another holder.
            (0..20).for_each(|_| assert!(!case.miss(job, &[READERS[0], READERS[1], TARGET])));
        }
        assert!(case.miss(9, &READERS));
    }

    #[test]
    fn a_failed_dial_convicts_only_with_two_peers_that_stay_away() {
        let mut case = Case::new(Echo::Unanswered);
        assert!(!case.miss(1, &READERS[..1]));
        assert!(case.miss(1, &READERS[1..]));
    }

    #[test]
    fn absence_needs_a_reject_that_came_when_the_peer_could_have_given_up() {
        let mut case = Case::new(Echo::Unanswered);
        case.introduce(1, &READERS);
        assert!(!case.reject(Duration::ZERO));
        assert!(!case.check(LONGEST_PAUSE));
        case.reach.retain(|_| false);
        assert!(!case.check(Duration::ZERO) && !case.reject(Duration::ZERO));
    }

    #[test]
    fn no_reject_counts_against_a_worker_that_was_reached_until_its_own_dial_fails() {
        let mut case = Case::new(Echo::Answered);
        case.serve();
        (1..=20).for_each(|job| assert!(!case.miss_target(job)));
        case.found.answered = Some(false);
        assert!(case.miss(21, &READERS));
    }

    #[test]
    fn an_old_request_proves_nothing() {
        let mut case = Case::new(Echo::Answered);
        case.serve();
        case.check(PROOF_LASTS);
        assert!(case.miss_target(1));
    }

    #[test]
    fn trials_back_off_until_one_brings_a_request() {
        let mut case = Case::new(Echo::Answered);
        let pause_secs = |case: &mut Case| {
            assert!(case.miss_target(1));
            let pause = case.reach.trial().unwrap() - case.now;
            assert!(case.check(pause / 2) && !case.check(pause / 2));
            pause.as_secs()
        };
        assert_eq!([(); 6].map(|()| pause_secs(&mut case)), [30, 120, 480, 1_920, 3_600, 3_600]);
        case.serve();
        case.check(PROOF_LASTS);
        assert_eq!(pause_secs(&mut case), 30);
    }

    #[test]
    fn a_closed_port_convicts_at_once_and_on_loopback_only_a_dial_acquits() {
        let (mut here, mut loopback) = (Case::new(Echo::Closed), Case::new(Echo::ClosedOnLoopback));
        assert!(here.reach.excludes(&OTHER_SOURCE) && !here.check(FIRST_PAUSE));
        assert!(loopback.check(24 * LONGEST_PAUSE) && loopback.reach.wants_dial()(&loopback.found));
        loopback.found.answered = Some(true);
        assert!(!loopback.check(Duration::ZERO));
    }

    #[test]
    fn a_flood_of_jobs_takes_bounded_room() {
        let mut case = Case::new(Echo::Answered);
        (0..1_000).for_each(|job| case.introduce(job, &READERS));
        assert_eq!(case.reach.awaited(case.now).count(), MOST_JOBS);
    }
}
