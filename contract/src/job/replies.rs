//! Done, Fail, Reject and the target's verdicts (R14 to R16, R18).

use std::sync::Arc;

use super::flow::Mark;
use super::wavefront::Setback;
use super::{Holding, Job, Merit, Open, Turn, attempts_of, total_bytes};
use crate::{Address, AttemptId, Blob, Ending, Event, Input, Kind, Refusal, TaskId};

impl Job {
    /// R14.
    fn answered(
        &self,
        sender: &Address,
        attempt: AttemptId,
        turn: &Turn<'_>,
    ) -> Result<Open, Refusal> {
        match self.open.get(&(attempt.task, attempt.number)) {
            None => Err(Refusal::AttemptClosed),
            Some(open) if turn.roster[open.worker].address != *sender => Err(Refusal::NotAssignee),
            Some(open) => Ok(*open),
        }
    }

    /// R14 and R15.
    pub(crate) fn done(
        &mut self,
        sender: &Address,
        attempt: AttemptId,
        blobs: &[Blob],
        failed: bool,
        turn: &mut Turn<'_>,
    ) -> Result<(), Refusal> {
        let open @ Open { worker, position, .. } = self.answered(sender, attempt, turn)?;
        let task = attempt.task;
        if failed && (position > 0 || !self.may_fail(task)) {
            return Err(Refusal::CannotFail);
        }
        let joins_list = failed || position > 0 || self.needs_list(task);
        let failed = failed || (position > 0 && self.at(task).list_failed);
        let spec = self.task(task);
        let own = if failed { 1 } else { spec.kind.outputs() as usize };
        let expected = own + if joins_list || spec.kind.forwards() { spec.inputs.len() } else { 0 };
        if blobs.len() != expected {
            return Err(Refusal::OutputCount { expected: expected as u64 });
        }

        let took_ms = self.note_reply(&open, turn.now_ms);
        self.close(attempt, turn);
        self.count_reply(task, position, !failed);
        let claim = self.claim_on(task).filter(|_| position > 0);
        let sound = match self.at(task).list.first() {
            Some(head) => *head.blobs == *blobs,
            None if claim.is_some_and(|(_, claimed)| *claimed != blobs[..own]) => false,
            None => self.passes_checks(task, blobs.split_at(own)),
        };
        if !sound {
            self.tally.bounced += 1;
            turn.emit(worker, |worker| Event::Bounced { attempt, worker });
            self.mark(worker, Mark::Refused);
            self.set_back(task, Setback::Bounced, turn);
            return Ok(());
        }
        self.tally.done += 1;
        let blobs: Arc<[Blob]> = blobs.into();
        turn.emit(worker, |worker| Event::Done { attempt, worker, outputs: blobs.clone(), failed });
        let merit = if self.pass.is_some() { Merit::None } else { Merit::Standing };
        let holding =
            Holding { number: attempt.number, worker, blobs, merit, awaits_verdict: false };
        if self.flow.is_some() {
            self.note_time(task, &open, took_ms);
            if !failed {
                self.mark_holders(Arc::clone(&self.wiring).predecessors(task), Mark::Stood);
            }
            if !self.is_voted() {
                if !joins_list {
                    self.overtake_unchecked((task, attempt.number), worker, turn);
                }
                let others = self.open.range(attempts_of(task));
                let others = others.map(|(key, _)| self.attempt(task, key.1)).collect();
                self.take_back(others, 0, turn);
                self.unseat(task);
            }
        }
        if self.is_voted() {
            // R40: it has lost the race to be head.
            if position == 0 && !failed && self.claim_on(task).is_some() {
                self.refund(task, &open);
            }
            self.cast(task, holding, failed, turn);
        } else if joins_list {
            self.join_list(task, holding, failed, turn);
        } else {
            self.hold(task, holding);
            if self.pass.is_some() { self.requeue(task) } else { self.finish(task) }
        }
        Ok(())
    }

    /// Adds a task's newest holder, which for a final task is a delivery.
    pub(super) fn hold(&mut self, task: TaskId, mut holding: Holding) {
        holding.awaits_verdict = self.wiring.is_final(task);
        let bytes = total_bytes(&holding.blobs[..self.task(task).kind.outputs() as usize]);
        let before = std::mem::replace(&mut self.at_mut(task).output_bytes, bytes);
        self.tally.data_bytes = self.tally.data_bytes.saturating_sub(before).saturating_add(bytes);
        let holders = &mut self.at_mut(task).holders;
        // Most tasks have one holder for good, and a graph may have a million tasks.
        holders.reserve_exact(usize::from(holders.is_empty()));
        holders.push(holding);
    }

    /// R15: the checks that need no data.
    fn passes_checks(&self, task: TaskId, (own, inputs): (&[Blob], &[Blob])) -> bool {
        let fits = |blob: &Blob| blob.size_bytes <= self.submission.terms.max_output_bytes;
        let repeats_inputs = inputs.iter().enumerate().all(|(place, blob)| {
            self.known_input(task, place).map_or_else(|| fits(blob), |known| known == *blob)
        });
        // R41: on a Voted task, other outputs than the sealed ones are a vote against them.
        let keeps_seal = matches!(self.task(task).kind, Kind::Voted { .. })
            || self.at(task).sealed.as_ref().is_none_or(|sealed| **sealed == *own);
        let keeps_size = !matches!(self.task(task).kind, Kind::Merge { .. })
            || self.known_inputs(task).is_none_or(|known| total_bytes(&known) == total_bytes(own));
        own.iter().all(fits) && repeats_inputs && keeps_seal && keeps_size
    }

    fn known_inputs(&self, task: TaskId) -> Option<Vec<Blob>> {
        (0..self.task(task).inputs.len()).map(|place| self.known_input(task, place)).collect()
    }

    /// The one blob that an input can be. Unsealed holders may differ, unless it rolls back.
    fn known_input(&self, task: TaskId, place: usize) -> Option<Blob> {
        let pinned = match self.wiring.origins(task)[place] {
            Input::Source { index } => Some(self.submission.graph.inputs[index as usize]),
            Input::Output { task, port } => {
                self.at(task).sealed.as_ref().map(|sealed| sealed[port as usize])
            }
        };
        pinned.or_else(|| match self.task(task).inputs[place] {
            Input::Output { task, port } if self.rolls_back() => {
                self.at(task).holders.last().map(|holding| holding.blobs[port as usize])
            }
            _ => None,
        })
    }

    /// R16.
    pub(crate) fn reject(
        &mut self,
        sender: &Address,
        attempt: AttemptId,
        inputs: &[TaskId],
        turn: &mut Turn<'_>,
    ) -> Result<(), Refusal> {
        let open @ Open { worker, position, .. } = self.answered(sender, attempt, turn)?;
        let task = attempt.task;
        let is_relay = position > 0 && !self.is_voted();
        let may_name = if is_relay { &[] } else { self.wiring.predecessors(task) };
        let named = inputs.iter().all(|input| may_name.binary_search(input).is_ok());
        if !named || !inputs.is_sorted_by(|earlier, later| earlier < later) {
            return Err(Refusal::NotAnInput);
        }

        self.note_reply(&open, turn.now_ms);
        self.close(attempt, turn);
        self.count_reply(task, position, false);
        self.tally.rejects += 1;
        turn.roster[worker].credit.rejects_given += 1;
        turn.emit(worker, |worker| Event::Rejected { attempt, worker, inputs: inputs.to_vec() });
        let accused = if self.rolls_back() { inputs } else { &[] };
        let holders = accused.iter().filter_map(|input| self.at(*input).holders.last());
        for holding in holders.chain(self.at(task).list.last()) {
            turn.roster[holding.worker].credit.rejects_received += 1;
        }
        self.accused.extend(accused);
        self.mark_holders(inputs, Mark::Refused);
        let struck = self.at(task).list.last().map(|member| member.worker);
        struck.into_iter().chain([worker]).for_each(|worker| self.mark(worker, Mark::Refused));
        if self.is_voted() {
            self.weigh_reject((task, attempt.number), &open, inputs, turn);
        }
        self.set_back(task, Setback::Rejected, turn);
        Ok(())
    }

    pub(super) fn require_target(&self, sender: &Address) -> Result<(), Refusal> {
        if *sender == self.submission.target { Ok(()) } else { Err(Refusal::NotTarget) }
    }

    /// Any holder, past or present, of an output that the target still lacks.
    fn delivered(&mut self, attempt: AttemptId) -> Result<&mut Holding, Refusal> {
        let at = self.tasks.get_mut(attempt.task.index());
        at.filter(|at| at.needed_by > 0 && self.wiring.is_final(attempt.task))
            .filter(|_| self.failure.is_none())
            .and_then(|at| at.holders.iter_mut().rfind(|holding| holding.number == attempt.number))
            .ok_or(Refusal::NotDelivered)
    }

    /// R18 and R27.
    pub(crate) fn accept(
        &mut self,
        sender: &Address,
        attempt: AttemptId,
        turn: &mut Turn<'_>,
    ) -> Result<(), Refusal> {
        self.require_target(sender)?;
        if let Some((_, last)) = self.failure_report().filter(|report| report.0 == attempt) {
            turn.emit(last.worker, |worker| Event::Accepted { attempt, worker });
            self.end(Ending::TaskFailed { task: attempt.task });
            return Ok(());
        }
        let holding = self.delivered(attempt)?;
        holding.merit = Merit::Lasting;
        let holder = holding.worker;
        turn.emit(holder, |worker| Event::Accepted { attempt, worker });
        if self.at(attempt.task).sealed.is_none() {
            self.mark(holder, Mark::Stood);
        }
        self.count_verdict(attempt.task);
        self.accepted += 1;
        self.retire(attempt.task, turn);
        if self.accepted == self.outputs {
            self.end(Ending::Finished);
        }
        Ok(())
    }

    /// R18.
    pub(crate) fn reject_output(
        &mut self,
        sender: &Address,
        attempt: AttemptId,
        turn: &mut Turn<'_>,
    ) -> Result<(), Refusal> {
        self.require_target(sender)?;
        let holding = self.delivered(attempt)?;
        if !std::mem::take(&mut holding.awaits_verdict) {
            return Err(Refusal::NotDelivered);
        }
        let holder = holding.worker;
        turn.roster[holder].credit.rejects_received += 1;
        turn.emit(holder, |worker| Event::OutputRejected { attempt, worker });
        self.mark(holder, Mark::Refused);
        self.tally.output_rejects += 1;
        let at = self.at_mut(attempt.task);
        at.failures = at.failures.saturating_add(u8::from(at.list.is_empty()));
        self.count_verdict(attempt.task);
        self.accused.extend(self.rolls_back().then_some(attempt.task));
        if self.is_voted() {
            self.want_output(attempt.task, turn);
        }
        Ok(())
    }
}
