//! Lists of relays, which seal an outcome that nobody can check alone (R24 to R27).

use std::sync::Arc;

use super::{Holding, Job, Merit, Turn};
use crate::{AttemptId, Blob, Ending, Event, Kind, TaskId};

impl Job {
    /// Whether even a success of this task counts only once a list has sealed it.
    pub(super) fn needs_list(&self, task: TaskId) -> bool {
        matches!(self.task(task).kind, Kind::Listed { .. }) && self.at(task).sealed.is_none()
    }

    /// Whether one who runs the task may claim a failure.
    pub(super) fn may_fail(&self, task: TaskId) -> bool {
        let kind = self.task(task).kind;
        (kind.relays().is_some() || kind.needs_votes()) && self.at(task).sealed.is_none()
    }

    /// R25: every start is a chance for liars, and the promised risk allows only so many.
    pub(super) fn count_list_start(&mut self) {
        self.list_starts += 1;
        if self.list_starts > self.submission.terms.max_list_starts {
            self.end(Ending::ListLimit);
        }
    }

    /// R24.
    pub(super) fn join_list(
        &mut self,
        task: TaskId,
        member: Holding,
        failed: bool,
        turn: &mut Turn<'_>,
    ) {
        if self.at(task).list.is_empty() {
            if self.needs_list(task) {
                // R29: only heads that bring no claim spend a pass's quota.
                self.at_mut(task).drawn = self.at(task).drawn.saturating_sub(1);
            } else {
                self.count_list_start();
            }
        }
        let relays = self.task(task).kind.relays().unwrap_or(0);
        let at = self.at_mut(task);
        at.list_failed = failed;
        at.list.push(member);
        if at.list.len() <= relays.into() {
            return self.requeue(task);
        }
        turn.events.push(Event::Sealed { job: self.id, task, failed });
        if failed {
            self.failure.get_or_insert(task);
        } else {
            self.seal(task);
        }
    }

    /// R27: the members become holders, and the digests are fixed for the rest of the job.
    pub(super) fn seal(&mut self, task: TaskId) {
        let outputs = self.task(task).kind.outputs() as usize;
        let at = self.at_mut(task);
        let mut members = std::mem::take(&mut at.list);
        let Some(last) = members.pop() else { return };
        let blobs: Arc<[Blob]> = last.blobs[..outputs].into();
        let holder = |member| Holding { blobs: blobs.clone(), merit: Merit::Lasting, ..member };
        at.sealed = Some(blobs.clone());
        at.holders.extend(members.into_iter().map(holder));
        self.hold(task, holder(last));
        self.finish(task);
    }

    /// R26.
    pub(super) fn strike_last(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        let Some(member) = self.at_mut(task).list.pop() else { return };
        let attempt = self.attempt(task, member.number);
        self.tally.rollbacks += 1;
        turn.emit(member.worker, |worker| Event::Struck { attempt, worker });
    }

    /// The last member of the list that confirmed a failure, by whose attempt it is delivered.
    pub(super) fn failure_report(&self) -> Option<(AttemptId, &Holding)> {
        let task = self.failure?;
        let last = self.at(task).list.last()?;
        Some((self.attempt(task, last.number), last))
    }

    /// R27: after a confirmed failure no other work is of use.
    pub(super) fn halt_all(&mut self, turn: &mut Turn<'_>) {
        while let Some(&(task, _)) = self.open.keys().next() {
            self.halt(task, turn);
        }
        self.ready.clear();
        self.votes.stop();
        self.frozen = None;
        self.starved_since_ms = None;
    }
}
