//! Why the contract did not apply an operation.

use crate::{JobId, TaskId};

record! {
    /// A refused operation changes nothing.
    #[derive(thiserror::Error)]
    #[serde(tag = "type", rename_all = "snake_case")]
    #[non_exhaustive]
    #[allow(missing_docs, reason = "each message says it")]
    pub enum Refusal {
        #[error("only the operator may admit accounts or upgrade the chain")]
        NotOperator,
        #[error("this key is not admitted as a worker")]
        NotAdmittedToWork,
        #[error("this key is not admitted as a submitter")]
        NotAdmittedToSubmit,
        #[error("this key is not a registered worker")]
        NotRegistered,
        #[error("over the limit `{name}`: {found} is more than {limit}")]
        Limit { name: String, limit: u64, found: u64 },
        #[error("the term `{name}` must be from {min} to {max}")]
        Term { name: String, min: u64, max: u64 },
        #[error("an endpoint must be 1 to 255 printable ASCII characters")]
        Endpoint,
        #[error("the graph has no task")]
        EmptyGraph,
        #[error("task {task} has no output, or reads something that does not come before it")]
        MalformedTask { task: TaskId },
        #[error("this submission is already job {job}")]
        AlreadySubmitted { job: JobId },
        #[error("there is no job {job}")]
        UnknownJob { job: JobId },
        #[error("job {job} has ended")]
        JobEnded { job: JobId },
        #[error("only the job's source or target may do this")]
        NotParty,
        #[error("only the job's target may do this")]
        NotTarget,
        #[error("the worker has claimed this job already")]
        AlreadyClaimed,
        #[error("the worker has no part in this job")]
        NotClaimed,
        #[error("the attempt is not open")]
        AttemptClosed,
        #[error("the attempt is assigned to another worker")]
        NotAssignee,
        #[error("the reply must carry {expected} blobs")]
        OutputCount { expected: u64 },
        #[error("this attempt cannot claim a failure")]
        CannotFail,
        #[error("a Reject may name only predecessors of its own task, ascending")]
        NotAnInput,
        #[error("the attempt is not awaiting the target's verdict")]
        NotDelivered,
        #[error("that pass is not awaiting the target's word")]
        WrongPass,
        #[error("this takes rules {needed}, and the chain has rules {rules}: its operator must upgrade it")]
        NotUpgraded { needed: u16, rules: u16 },
        #[error("the chain has rules {rules} already")]
        AlreadyUpgraded { rules: u16 },
        #[error("the node knows rules up to {known}: upgrade its Proctor first")]
        UnknownRules { known: u16 },
        #[error("task {task} is of a kind that this job cannot have, or votes on an input that is not sealed")]
        WrongKind { task: TaskId },
    }
}

impl Refusal {
    /// Refuses `found` if it is over the limit called `name`.
    pub(crate) fn within(name: &str, limit: u64, found: u64) -> Result<(), Self> {
        if found > limit {
            return Err(Self::Limit { name: name.into(), limit, found });
        }
        Ok(())
    }

    /// Refuses the term called `name` if it is out of range.
    pub(crate) fn term(name: &str, found: u64, min: u64, max: u64) -> Result<(), Self> {
        if !(min..=max).contains(&found) {
            return Err(Self::Term { name: name.into(), min, max });
        }
        Ok(())
    }
}
