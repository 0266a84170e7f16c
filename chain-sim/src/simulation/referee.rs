//! Keeps a voted or timed trial's figures, and holds every seal of votes and every result against the truth.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use proctor_contract::{
    AttemptId, Blob, Delivery, Ending, Event, Graph, Majority, Operation, TaskId,
};

use super::Trial;
use super::honest::{self, Fetch};
use super::oracle::{Oracle, Outcome};

pub(super) struct Referee {
    /// The final tasks whose outputs the target lacks.
    lacking: BTreeSet<TaskId>,
    /// The blobs of each Done and Fail since its task was last sealed, by the attempt's number.
    replies: BTreeMap<TaskId, BTreeMap<u32, Arc<[Blob]>>>,
}

impl Referee {
    pub(super) fn new(graph: &Graph) -> Self {
        let readers = (0..).map(TaskId).zip(graph.successors());
        let lacking = readers.filter(|(_, readers)| readers.is_empty()).map(|(task, _)| task);
        Self { lacking: lacking.collect(), replies: BTreeMap::new() }
    }

    pub(super) fn target_lacks(&self, task: TaskId) -> bool {
        self.lacking.contains(&task)
    }

    /// The target's verdict on a delivery, unless it has those outputs already.
    pub(super) fn judge(
        &mut self,
        delivery: &Delivery,
        oracle: &Oracle<'_>,
        fetch: &mut Fetch<'_>,
        trial: &mut Trial,
    ) -> Option<Operation> {
        let (attempt, task) = (delivery.attempt, delivery.attempt.task);
        if delivery.failed {
            return Some(Operation::Accept { attempt });
        }
        if !self.target_lacks(task) {
            return None;
        }
        trial.target_receives += 1;
        let obtain = |wanted| honest::obtain(wanted, oracle, fetch);
        let Some(results) = delivery.outputs.iter().map(obtain).collect::<Option<Vec<_>>>() else {
            return Some(Operation::RejectOutput { attempt });
        };
        self.lacking.remove(&task);
        let blobs = oracle.right_results(task).map(|(_, blob)| blob).collect();
        let truth = Outcome { blobs, ..oracle.truth(task) };
        trial.wrong_acceptances += u64::from(!truth.allows(&results, false));
        Some(Operation::Accept { attempt })
    }

    pub(super) fn note(
        &mut self,
        event: &Event,
        names_liar: bool,
        oracle: &Oracle<'_>,
        trial: &mut Trial,
    ) {
        match *event {
            Event::Assigned { attempt, .. } => {
                trial.draws += 1;
                let mut inputs = oracle.graph.tasks[attempt.task.index()].inputs.iter();
                trial.source_sends += u64::from(inputs.all(|input| input.task().is_none()));
            }
            Event::Done { attempt: AttemptId { task, number, .. }, ref outputs, .. } => {
                self.replies.entry(task).or_default().insert(number, Arc::clone(outputs));
            }
            Event::Decided { attempt: AttemptId { task, number, .. }, failed, by, .. } => {
                let replies = self.replies.remove(&task).unwrap_or_default();
                let own = if failed { 1 } else { oracle.kind(task).outputs() as usize };
                // A seal that names no Done has no blobs, and so is wrong.
                let blobs = replies.get(&number).map_or(&[][..], |blobs| &blobs[..own]);
                count_seal(blobs, failed, &oracle.truth(task), trial);
                trial.lead_seals += u64::from(by == Majority::Lead);
            }
            Event::Moved { .. } => trial.moves += 1,
            Event::Lapsed { .. } => trial.honest_lapses += u64::from(!names_liar),
            Event::PassStarted { last: true, .. } => trial.last_pass_round = Some(trial.rounds),
            Event::Barred { .. } => {
                trial.barred += 1;
                trial.honest_barred += u64::from(!names_liar);
            }
            Event::Ended(ref summary) => {
                trial.ending = summary.ending;
                trial.wrong_acceptances += match summary.ending {
                    Some(Ending::Finished) => self.lacking.len() as u64,
                    Some(Ending::TaskFailed { task }) => (!oracle.truth(task).failed).into(),
                    _ => 0,
                };
            }
            _ => {}
        }
    }
}

fn count_seal(blobs: &[Blob], failed: bool, truth: &Outcome, trial: &mut Trial) {
    let is_right = truth.allows(blobs, failed);
    trial.seals += 1;
    trial.wrong_seals += u64::from(!is_right);
    trial.variant_seals += u64::from(is_right && blobs != truth.blobs);
}
