//! What an honest worker makes of an assignment, from nothing but the assignment.

use proctor_contract::{Assignment, Blob, Duty, Offer, Operation, TaskId, Wanted};

use super::oracle::{Oracle, Outcome};

/// Whether the holder of an offer hands over its bytes, to one who would blame this predecessor.
pub(super) type Fetch<'a> = dyn FnMut(&Offer, Option<TaskId>) -> bool + 'a;

/// The first offered blob that arrives and passes its check.
pub(super) fn obtain(wanted: &Wanted, oracle: &Oracle<'_>, fetch: &mut Fetch<'_>) -> Option<Blob> {
    let mut good = wanted.offers.iter().filter(|offer| oracle.passes(&wanted.origin, offer.blob));
    good.find(|offer| fetch(offer, wanted.from)).map(|offer| offer.blob)
}

/// The reply, and whether the outputs in it are an earlier holder's.
pub(super) fn reply(
    assignment: &Assignment,
    oracle: &Oracle<'_>,
    fetch: &mut Fetch<'_>,
) -> (Operation, bool) {
    let attempt = assignment.attempt;
    let mut copied: Option<Vec<Blob>> = None;
    if let Duty::Run { copies, with_inputs, .. } = &assignment.duty
        && !copies.is_empty()
    {
        copied = copies.iter().map(|copy| obtain(copy, oracle, fetch)).collect();
        if let Some(outputs) = copied.take_if(|_| !with_inputs) {
            return (Operation::Done { attempt, outputs }, true);
        }
    }
    let inputs = match gather(&assignment.inputs, oracle, fetch) {
        Ok(inputs) => inputs,
        Err(inputs) => return (Operation::Reject { attempt, inputs }, false),
    };
    let is_copy = copied.is_some();
    let outcome = copied.map(|blobs| Outcome { blobs, failed: false });
    let outcome = outcome.unwrap_or_else(|| oracle.run(attempt.task, &inputs));
    let operation = match &assignment.duty {
        Duty::Confirm { claim, failed: claims_failure } => {
            let claimed: Vec<Blob> = claim.iter().map(|offer| offer.blob).collect();
            let passes = outcome.allows(&claimed, *claims_failure);
            if passes && claim.iter().all(|offer| fetch(offer, None)) {
                Operation::Done { attempt, outputs: [claimed, inputs].concat() }
            } else {
                Operation::Reject { attempt, inputs: Vec::new() }
            }
        }
        _ if outcome.failed => {
            Operation::Fail { attempt, outputs: [outcome.blobs, inputs].concat() }
        }
        Duty::Run { with_inputs: false, .. } => Operation::Done { attempt, outputs: outcome.blobs },
        _ => Operation::Done { attempt, outputs: [outcome.blobs, inputs].concat() },
    };
    (operation, is_copy)
}

/// Every input, or the predecessors to reject.
fn gather(
    wanted: &[Wanted],
    oracle: &Oracle<'_>,
    fetch: &mut Fetch<'_>,
) -> Result<Vec<Blob>, Vec<TaskId>> {
    let (mut inputs, mut at_fault) = (Vec::with_capacity(wanted.len()), Vec::new());
    for input in wanted {
        match obtain(input, oracle, fetch) {
            Some(blob) => inputs.push(blob),
            None => at_fault.extend(input.from),
        }
    }
    at_fault.sort_unstable();
    at_fault.dedup();
    if inputs.len() == wanted.len() { Ok(inputs) } else { Err(at_fault) }
}
