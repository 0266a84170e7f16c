//! How much computing a job took.

use proctor_contract::{Figures, JobStatus};
use proctor_workloads::wasm::Outline;

use crate::terminal::count;

/// A job's figures, with the replies of its relays put down as what they were. The chain cannot tell
/// whether a relay ran the task or a check, and the plan only if none has a check.
pub(crate) fn figures(status: &JobStatus, outline: Option<&Outline>) -> Option<Figures> {
    let mut figures = status.figures.clone()?;
    if outline.is_some_and(|outline| outline.checked_by_relays == 0) {
        figures.executions += std::mem::take(&mut figures.confirmations);
    }
    Some(figures)
}

/// `12 assignments, 12 executions, 0 checks`.
pub(crate) fn in_words(status: &JobStatus, outline: Option<&Outline>) -> String {
    let tally = &status.summary.tally;
    let mut words = vec![count(tally.assignments, "assignment")];
    if let Some(Figures { executions, checks, confirmations, moves, overdue, .. }) =
        figures(status, outline)
    {
        words.extend([count(executions, "execution"), count(checks, "check")]);
        words.extend((confirmations > 0).then(|| count(confirmations, "confirmation")));
        words.extend((moves > 0).then(|| count(moves, "move")));
        words.extend((overdue > 0).then(|| count(overdue, "overdue attempt")));
    }
    words.extend((tally.passes > 0).then(|| count(tally.passes, "copying pass")));
    words.join(", ")
}
