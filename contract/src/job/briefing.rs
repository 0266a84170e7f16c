//! Assignments and deliveries, spelt out for those who must act on them (R31).

use std::collections::BTreeSet;

use super::{Holding, Job};
use crate::roster::{Roster, WorkerId};
use crate::{
    Address, Assignment, AttemptId, Blob, Delivery, Duty, Input, Kind, Offer, Origin, Peer, Slot,
    TaskId, Wanted, Witness,
};

/// Gathers offers, and remembers their holders so as to say where those listen.
struct Directory<'a> {
    roster: &'a Roster,
    holders: BTreeSet<WorkerId>,
}

impl<'a> Directory<'a> {
    fn new(roster: &'a Roster) -> Self {
        Self { roster, holders: BTreeSet::new() }
    }

    /// What each of `holdings` declared at `port`, newest first and once for each worker.
    fn offers(&mut self, holdings: &[Holding], port: usize) -> Vec<Offer> {
        let mut seen = BTreeSet::new();
        let newest = holdings.iter().rev().filter(|holding| seen.insert(holding.worker));
        newest.map(|holding| self.offer(holding.worker, holding.blobs[port])).collect()
    }

    fn offer(&mut self, holder: WorkerId, blob: Blob) -> Offer {
        self.holders.insert(holder);
        Offer { holder: self.roster[holder].address, blob }
    }

    fn into_peers(self) -> Vec<Peer> {
        self.holders.iter().map(|holder| self.roster[*holder].peer()).collect()
    }
}

impl Job {
    fn witnesses(&self, task: TaskId) -> Vec<Witness> {
        let witness =
            |&index| Witness { index, blob: self.submission.graph.inputs[index as usize] };
        self.task(task).witnesses.iter().map(witness).collect()
    }

    fn origin(&self, input: Input) -> Origin {
        let Input::Output { task, port } = input else { return Origin::Source };
        let slot = Slot { step: self.task(task).step, port };
        match self.at(task).sealed {
            Some(_) => Origin::Sealed(slot),
            None => Origin::Unsealed { slot, witnesses: self.witnesses(task) },
        }
    }

    /// The holders that others may turn to. Under rollback an unsealed output has only one.
    fn offered(&self, task: TaskId) -> &[Holding] {
        let at = self.at(task);
        if !self.rolls_back() || at.sealed.is_some() {
            &at.holders
        } else if at.finished {
            &at.holders[at.holders.len() - 1..]
        } else {
            &[]
        }
    }

    fn input(&self, task: TaskId, place: usize, directory: &mut Directory<'_>) -> Wanted {
        let (spec, origin) = (self.task(task), self.origin(self.wiring.origins(task)[place]));
        if let [.., before] = &self.at(task).list[..] {
            let port = before.blobs.len() - spec.inputs.len() + place;
            let offers = directory.offers(std::slice::from_ref(before), port);
            return Wanted { from: None, origin, offers };
        }
        let mut offers = match spec.inputs[place] {
            Input::Source { index } => {
                vec![Offer {
                    holder: self.source,
                    blob: self.submission.graph.inputs[index as usize],
                }]
            }
            Input::Output { task, port } => directory.offers(self.offered(task), port as usize),
        };
        if spec.kind.forwards() {
            let port = spec.kind.outputs() as usize + place;
            let mut copies = directory.offers(self.offered(task), port);
            let copied: BTreeSet<Offer> = copies.iter().copied().collect();
            copies.extend(offers.into_iter().filter(|offer| !copied.contains(offer)));
            offers = copies;
        }
        Wanted { from: spec.inputs[place].task(), origin, offers }
    }

    fn outputs(&self, task: TaskId, holdings: &[Holding], to: &mut Directory<'_>) -> Vec<Wanted> {
        let output = |port| Wanted {
            from: None,
            origin: self.origin(Input::Output { task, port }),
            offers: to.offers(holdings, port as usize),
        };
        (0..self.task(task).kind.outputs()).map(output).collect()
    }

    fn duty(&self, task: TaskId, position: u16, directory: &mut Directory<'_>) -> Duty {
        let (spec, at) = (self.task(task), self.at(task));
        if let Some((head, outputs)) = self.claim_on(task).filter(|_| position > 0) {
            let claim = outputs.iter().map(|blob| directory.offer(head, *blob)).collect();
            return Duty::Confirm { claim, failed: false };
        }
        if let [.., before] = &at.list[..] {
            let ports = 0..before.blobs.len() - spec.inputs.len();
            let claim = ports.flat_map(|port| directory.offers(std::slice::from_ref(before), port));
            return Duty::Confirm { claim: claim.collect(), failed: at.list_failed };
        }
        if spec.kind == Kind::Relay {
            return Duty::Relay;
        }
        Duty::Run {
            outputs: spec.kind.outputs(),
            with_inputs: spec.kind.forwards() || self.needs_list(task),
            may_fail: self.may_fail(task),
            keeps_size: matches!(spec.kind, Kind::Merge { .. }),
            copies: match self.offered(task) {
                [] => Vec::new(),
                holdings => self.outputs(task, holdings, directory),
            },
        }
    }

    pub(crate) fn assignment(&self, attempt: AttemptId, roster: &Roster) -> Option<Assignment> {
        let task = attempt.task;
        let open = self.open.get(&(task, attempt.number))?;
        let mut directory = Directory::new(roster);
        let places = 0..self.task(task).inputs.len();
        Some(Assignment {
            attempt,
            step: self.task(task).step,
            duty: self.duty(task, open.position, &mut directory),
            inputs: places.map(|place| self.input(task, place, &mut directory)).collect(),
            witnesses: self.witnesses(task),
            peers: directory.into_peers(),
            fetch_ms: open.fetch_ms,
            allowance_ms: open.allowance_ms,
        })
    }

    /// Every open assignment with its assignee.
    pub(crate) fn assignments(
        &self,
        roster: &Roster,
    ) -> impl Iterator<Item = (Address, Assignment)> {
        self.open.iter().filter_map(|(&(task, number), open)| {
            Some((
                roster[open.worker].address,
                self.assignment(self.attempt(task, number), roster)?,
            ))
        })
    }

    /// What the target is to judge of this attempt, if anything.
    pub(crate) fn delivery(&self, attempt: AttemptId, roster: &Roster) -> Option<Delivery> {
        let (task, at) = (attempt.task, self.at(attempt.task));
        let mut directory = Directory::new(roster);
        let outputs = if let Some((reported, _)) = self.failure_report() {
            let origin = Origin::Sealed(Slot { step: self.task(task).step, port: 0 });
            let offers = (reported == attempt).then(|| directory.offers(&at.list, 0))?;
            vec![Wanted { from: None, origin, offers }]
        } else {
            let holding = at.holders.iter().rfind(|holding| holding.number == attempt.number);
            let holding = holding.filter(|holding| holding.awaits_verdict && at.needed_by > 0)?;
            let holdings =
                if at.sealed.is_some() { &at.holders } else { std::slice::from_ref(holding) };
            self.results(task, holdings, &mut directory)
        };
        let (failed, fetch_ms) = (self.failure.is_some(), self.fetch_ms(task));
        Some(Delivery { attempt, outputs, failed, peers: directory.into_peers(), fetch_ms })
    }

    /// A final task's own outputs or, of a relay, those that tasks computed.
    fn results(&self, task: TaskId, holdings: &[Holding], to: &mut Directory<'_>) -> Vec<Wanted> {
        if self.task(task).kind != Kind::Relay {
            return self.outputs(task, holdings, to);
        }
        let origins = self.wiring.origins(task).iter().enumerate();
        let computed = origins.filter(|(_, origin)| origin.task().is_some());
        let result = |(port, origin): (usize, &Input)| Wanted {
            from: None,
            origin: self.origin(*origin),
            offers: to.offers(holdings, port),
        };
        computed.map(result).collect()
    }

    /// R54: the outputs of a task that is not final, if the target watches and anyone holds them.
    pub(crate) fn showing(&self, task: TaskId, roster: &Roster) -> Option<Delivery> {
        let holders = &self.at(task).holders;
        let is_shown =
            self.is_watched && !self.wiring.is_final(task) && self.task(task).kind != Kind::Relay;
        let attempt = self.attempt(task, holders.last().filter(|_| is_shown)?.number);
        let mut directory = Directory::new(roster);
        let outputs = self.outputs(task, holders, &mut directory);
        let (peers, fetch_ms) = (directory.into_peers(), self.fetch_ms(task));
        Some(Delivery { attempt, outputs, failed: false, peers, fetch_ms })
    }

    /// The tasks that [`showing`](Self::showing) may know something of.
    pub(crate) fn watched_tasks(&self) -> impl Iterator<Item = TaskId> + use<> {
        (0..if self.is_watched { self.tasks.len() as u32 } else { 0 }).map(TaskId)
    }

    /// Every delivery that awaits the target's verdict.
    pub(crate) fn deliveries(&self, roster: &Roster) -> impl Iterator<Item = Delivery> {
        let awaited = (0..).map(TaskId).zip(&self.tasks).flat_map(move |(task, at)| {
            let holdings = at.holders.iter().filter(|holding| holding.awaits_verdict);
            holdings.map(move |holding| self.attempt(task, holding.number))
        });
        let report = self.failure_report().map(|(attempt, _)| attempt);
        awaited.chain(report).filter_map(|attempt| self.delivery(attempt, roster))
    }
}
