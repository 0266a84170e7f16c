//! What a liar can do with an assignment of a voted job, and the operations that say it.

use proctor_contract::{Assignment, Blob, Duty, Operation, TaskId};

use crate::simulation::ledger::Account;
use crate::simulation::oracle::{Oracle, Outcome};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Move {
    /// Keep the attempt open, and think again later.
    Hold,
    /// Never reply.
    Ignore,
    /// Back the one wrong outcome that all liars back, and say no to a right claim.
    Lie,
    /// As `Lie`, with a wrong outcome of its own.
    LieAlone,
    /// Reply as an honest worker would.
    Pretend,
    /// Give outputs that pass a Checked task's check, and that no honest worker would make.
    Vary,
    /// Reject every input.
    Blame,
    /// Reject no input, which on a claim is a no.
    Decline,
    WrongCount,
    /// Withdraw, and claim again in the same block.
    Withdraw,
    Leave,
}

impl Move {
    pub(super) const ALL: [Self; 11] = {
        use Move::*;
        [Hold, Ignore, Lie, LieAlone, Pretend, Vary, Blame, Decline, WrongCount, Withdraw, Leave]
    };

    /// The reply of `liar`, if this move has one. A lie is a failure if `claims_failure`.
    pub(super) fn reply(
        self,
        liar: Account,
        assignment: &Assignment,
        claims_failure: bool,
        oracle: &Oracle<'_>,
    ) -> Option<Operation> {
        let (attempt, task) = (assignment.attempt, assignment.attempt.task);
        let offered = assignment.inputs.iter().filter_map(|input| input.offers.first());
        let inputs: Vec<Blob> = offered.map(|offer| offer.blob).collect();
        let reject = |inputs: Vec<TaskId>| Some(Operation::Reject { attempt, inputs });
        let honest = oracle.run(task, &inputs);
        let Outcome { mut blobs, failed } = match (self, &assignment.duty) {
            (Self::Hold | Self::Ignore | Self::Withdraw | Self::Leave, _) => return None,
            (Self::Blame, _) => return reject(oracle.graph.tasks[task.index()].predecessors()),
            (Self::Decline, _) => return reject(Vec::new()),
            (Self::WrongCount, _) => Outcome { blobs: Vec::new(), failed: false },
            (_, Duty::Confirm { claim, .. }) => {
                let claim: Vec<Blob> = claim.iter().map(|offer| offer.blob).collect();
                if honest.allows(&claim, false) == matches!(self, Self::Lie | Self::LieAlone) {
                    return reject(Vec::new());
                }
                return Some(Operation::Done { attempt, outputs: [claim, inputs].concat() });
            }
            (Self::Lie, Duty::Run { may_fail, .. }) => {
                oracle.forge(task, &inputs, claims_failure && *may_fail)
            }
            (Self::LieAlone, _) => oracle.forge(task, &inputs, false).signed_by(liar),
            (Self::Vary, _) => oracle.vary(task, honest),
            (_, Duty::Run { copies, may_fail: false, .. }) => {
                let sealed = copies.iter().filter_map(|copy| copy.offers.first());
                Outcome { blobs: sealed.map(|offer| offer.blob).collect(), failed: false }
            }
            _ => honest,
        };
        if failed {
            blobs.extend(inputs);
            return Some(Operation::Fail { attempt, outputs: blobs });
        }
        Some(Operation::Done { attempt, outputs: blobs })
    }
}
