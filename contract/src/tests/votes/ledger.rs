//! A voted job's votes, counted again from its events alone.

use std::collections::BTreeSet;

use super::*;

/// A Done's own blobs, and whether they are a failure's report.
type Outcome = (Vec<Blob>, bool);

#[derive(Default)]
struct Page {
    tickets: BTreeMap<Address, i64>,
    /// The open attempts' workers, with their positions.
    open: BTreeMap<Address, u16>,
    runs: BTreeMap<Address, Outcome>,
    /// The claim's outputs and its votes, of which `true` is a yes.
    claim: Option<(Outcome, BTreeMap<Address, bool>)>,
    sealed: Option<Outcome>,
    is_held: bool,
    /// How often each worker was assigned the task. A timeout counts as all five asks.
    asks: BTreeMap<Address, u32>,
}

struct Ledger<'a> {
    graph: &'a Graph,
    bound: Bound,
    has_validators: bool,
    pages: Vec<Page>,
    liars: u32,
    barred: BTreeSet<Address>,
    /// A lead has sealed a wrong outcome, as a short one may.
    is_fooled: bool,
}

/// Checks a job that has ended after a time in which every worker claimed it and was honest. Before
/// that, only workers whose numbers are under `bound.liars` voted against [`RIGHT`] on Voted tasks.
pub(in crate::tests) fn check(rig: &Rig, job: JobId, graph: &Graph, bound: Bound) {
    let mut ledger = Ledger {
        graph,
        bound,
        has_validators: rig.state.params().draw_delay > 0,
        pages: graph.tasks.iter().map(|_| Page::default()).collect(),
        liars: 0,
        barred: BTreeSet::new(),
        is_fooled: false,
    };
    let events = rig.history.iter().filter(|event| event.job() == Some(job));
    events.for_each(|event| ledger.enter(event));
    let workers: Vec<_> = rig.state.workers().iter().map(|status| status.address).collect();
    ledger.close(rig.state.summary(job).unwrap().ending.unwrap(), &workers);
}

impl Ledger<'_> {
    fn enter(&mut self, event: &Event) {
        match *event {
            Event::Bounded { liars, .. } => {
                assert!(liars >= self.liars.max(self.bound.liars));
                self.liars = liars;
            }
            Event::Ticket { task, worker, weight, .. } => {
                assert!(!self.has_validators && !self.barred.contains(&worker));
                *self.pages[task.index()].tickets.entry(worker).or_default() += i64::from(weight);
            }
            Event::Assigned { attempt, worker, position } => {
                self.assign(attempt.task, worker, position);
            }
            Event::Done { attempt, worker, ref outputs, failed } => {
                self.done(attempt.task, worker, (outputs[..1].to_vec(), failed));
            }
            Event::Rejected { attempt, worker, ref inputs } => {
                let page = &mut self.pages[attempt.task.index()];
                if page.open.remove(&worker) == Some(1) && inputs.is_empty() {
                    page.claim.as_mut().unwrap().1.insert(worker, false);
                }
            }
            Event::Bounced { attempt, worker }
            | Event::Cancelled { attempt, worker }
            | Event::Moved { attempt, worker, .. }
            | Event::Overtaken { attempt, worker } => {
                self.pages[attempt.task.index()].open.remove(&worker);
            }
            Event::TimedOut { attempt, worker } => {
                let page = &mut self.pages[attempt.task.index()];
                page.open.remove(&worker);
                page.asks.insert(worker, 5);
            }
            Event::ClaimDropped { attempt, .. } => {
                let (_, votes) = self.pages[attempt.task.index()].claim.take().unwrap();
                assert!(votes.values().any(|yes| !yes), "nobody opposed the claim");
            }
            Event::Decided { attempt, worker, failed, by } => {
                self.seal(attempt.task, worker, failed, by);
            }
            Event::Barred { attempt, worker } => {
                let page = &self.pages[attempt.task.index()];
                assert_eq!(self.graph.tasks[attempt.task.index()].kind, VOTED);
                assert_ne!(&page.runs[&worker], page.sealed.as_ref().unwrap());
                assert!(self.is_fooled || u32::from(worker.0[0]) < self.bound.liars);
                assert!(self.barred.insert(worker));
            }
            Event::RolledBack { .. }
            | Event::Struck { .. }
            | Event::Sealed { .. }
            | Event::PassStarted { .. } => panic!("{event:?} in a voted job"),
            _ => {}
        }
    }

    /// R39.
    fn assign(&mut self, task: TaskId, worker: Address, position: u16) {
        let inputs = self.graph.tasks[task.index()].predecessors();
        assert!(inputs.iter().all(|input| self.pages[input.index()].is_held));
        // A frozen draw may deal to a worker that has been barred since.
        assert!(self.has_validators || !self.barred.contains(&worker));
        let page = &mut self.pages[task.index()];
        assert_eq!(page.open.insert(worker, position), None);
        assert_eq!(position, u16::from(page.claim.is_some()));
        assert!(page.sealed.is_some() || !page.has_voted(&worker));
        *page.asks.entry(worker).or_default() += 1;
    }

    /// R35 and R40.
    fn done(&mut self, task: TaskId, worker: Address, outcome: Outcome) {
        let (kind, page) = (self.graph.tasks[task.index()].kind, &mut self.pages[task.index()]);
        page.open.remove(&worker);
        if kind == VOTED || outcome.1 {
            page.runs.insert(worker, outcome);
        } else if kind == FALLIBLE {
            page.is_held = true;
        } else if let Some(sealed) = &page.sealed {
            assert_eq!(*sealed, outcome);
        } else {
            let (claim, votes) = page.claim.get_or_insert((outcome.clone(), BTreeMap::new()));
            votes.extend((*claim == outcome).then_some((worker, true)));
        }
    }

    /// R37.
    fn seal(&mut self, task: TaskId, last: Address, failed: bool, by: Majority) {
        let (kind, page) = (self.graph.tasks[task.index()].kind, &mut self.pages[task.index()]);
        let (outcome, backers): (_, BTreeSet<_>) = match page.claim.take().filter(|_| !failed) {
            Some((claim, votes)) => {
                (claim, votes.into_iter().filter_map(|(voter, yes)| yes.then_some(voter)).collect())
            }
            None => {
                let outcome = page.runs[&last].clone();
                let backers = page.runs.iter().filter(|(_, vote)| **vote == outcome);
                let backers = backers.map(|(voter, _)| *voter).collect();
                (outcome, backers)
            }
        };
        assert!(backers.contains(&last) && outcome.1 == failed);
        let signed =
            |(holder, weight): (_, &i64)| if backers.contains(holder) { *weight } else { -weight };
        let lead: i64 = page.tickets.iter().map(signed).sum();
        assert_eq!(by == Majority::Count, backers.len() > self.liars as usize);
        assert!(by == Majority::Count || lead >= self.bound.lead.into());
        if kind == VOTED && outcome != (vec![RIGHT], false) {
            assert_eq!(by, Majority::Lead);
            self.is_fooled = true;
        }
        assert_eq!(page.sealed.replace(outcome), None);
        page.is_held = true;
    }

    /// R41 and R44: every proved liar is barred, and the ending is true.
    fn close(&self, ending: Ending, workers: &[Address]) {
        for (task, page) in self.graph.tasks.iter().zip(&self.pages) {
            let Some(sealed) = page.sealed.as_ref().filter(|_| task.kind == VOTED) else {
                continue;
            };
            assert!(
                page.runs.iter().all(|(voter, vote)| vote == sealed || self.barred.contains(voter))
            );
        }
        let claimants = || workers.iter().filter(|worker| !self.barred.contains(worker));
        let is_spent = |page: &Page| {
            claimants().all(|worker| page.has_voted(worker) || page.asks.get(worker) >= Some(&5))
        };
        let is_true = match ending {
            Ending::Finished => self.pages.iter().all(|page| page.is_held),
            Ending::TaskFailed { task } => {
                matches!(self.pages[task.index()].sealed, Some((_, true)))
            }
            Ending::BoundBroken { liars } => self.is_fooled && self.barred.len() > liars as usize,
            Ending::TooFewClaimants { needed } => claimants().count() < needed as usize,
            Ending::Undecided { task, .. } | Ending::OutputLost { task } => {
                is_spent(&self.pages[task.index()])
            }
            Ending::NoHonestWorker => self.pages.iter().any(is_spent),
            _ => false,
        };
        assert!(is_true, "{ending:?}");
    }
}

impl Page {
    /// In the present poll.
    fn has_voted(&self, worker: &Address) -> bool {
        match &self.claim {
            Some((_, votes)) => votes.contains_key(worker),
            None => self.runs.contains_key(worker),
        }
    }
}
