//! The replies of workers and targets, judged in an order that the block cannot choose (R13).

use super::Transition;
use crate::{Address, AttemptId, Blob, JobId, Operation, TaskId};

/// The derived order is the order of judgement.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reply<'a> {
    Done { attempt: AttemptId, failed: bool, outputs: &'a [Blob] },
    Reject { attempt: AttemptId, inputs: &'a [TaskId] },
    Accept(AttemptId),
    RejectOutput(AttemptId),
    Retry { job: JobId, pass: u32 },
}

impl<'a> Reply<'a> {
    fn of(operation: &'a Operation) -> Option<Self> {
        Some(match *operation {
            Operation::Done { attempt, ref outputs } => {
                Self::Done { attempt, failed: false, outputs }
            }
            Operation::Fail { attempt, ref outputs } => {
                Self::Done { attempt, failed: true, outputs }
            }
            Operation::Reject { attempt, ref inputs } => Self::Reject { attempt, inputs },
            Operation::Accept { attempt } => Self::Accept(attempt),
            Operation::RejectOutput { attempt } => Self::RejectOutput(attempt),
            Operation::Retry { job, pass } => Self::Retry { job, pass },
            _ => return None,
        })
    }
}

impl Transition<'_> {
    pub(super) fn judge_replies(&mut self, operations: &[(Address, &Operation)]) {
        let mut replies: Vec<_> = operations
            .iter()
            .enumerate()
            .filter_map(|(index, (sender, operation))| Some((Reply::of(operation)?, sender, index)))
            .collect();
        replies.sort_unstable();
        for (reply, sender, index) in replies {
            let outcome = match reply {
                Reply::Done { attempt, failed, outputs } => self
                    .with_job(attempt.job, |job, turn| {
                        job.done(sender, attempt, outputs, failed, turn)
                    }),
                Reply::Reject { attempt, inputs } => self
                    .with_job(attempt.job, |job, turn| job.reject(sender, attempt, inputs, turn)),
                Reply::Accept(attempt) => {
                    self.with_job(attempt.job, |job, turn| job.accept(sender, attempt, turn))
                }
                Reply::RejectOutput(attempt) => {
                    self.with_job(attempt.job, |job, turn| job.reject_output(sender, attempt, turn))
                }
                Reply::Retry { job, pass } => {
                    self.with_job(job, |job, turn| job.retry(sender, pass, turn))
                }
            };
            self.note(index, outcome);
        }
        // Pruning comes last, so that no reply is voided by another one in the same block.
        for id in self.touched.clone() {
            self.visit(id, |job, turn| job.prune(turn));
        }
    }
}
