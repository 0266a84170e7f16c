//! How much computing a job took, and what misbehaviour it met.

use proctor_contract::{Address, Figures, JobStatus, Tally};
use proctor_workloads::wasm::Outline;

use crate::words::count;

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
pub fn work_in_words(status: &JobStatus) -> String {
    let tally = &status.summary.tally;
    let mut words = vec![count(tally.assignments, "assignment")];
    if let Some(Figures { executions, checks, confirmations, moves, overdue, .. }) = status.figures
    {
        words.extend([count(executions, "execution"), count(checks, "check")]);
        words.extend((confirmations > 0).then(|| count(confirmations, "confirmation")));
        words.extend((moves > 0).then(|| count(moves, "move")));
        words.extend((overdue > 0).then(|| count(overdue, "overdue attempt")));
    }
    words.extend((tally.passes > 0).then(|| count(tally.passes, "copying pass")));
    words.join(", ")
}

/// The misbehaviour that a job has met, in words.
pub(crate) fn caught(tally: &Tally) -> Vec<String> {
    let counts = [
        (tally.rejects + tally.output_rejects, "reject"),
        (tally.rollbacks, "rollback"),
        (tally.timeouts, "missed deadline"),
        (tally.bounced, "false digest"),
    ];
    counts.into_iter().filter(|(number, _)| *number > 0).map(|(n, noun)| count(n, noun)).collect()
}

/// The same in one phrase, with the workers that the job has barred.
pub fn caught_in(status: &JobStatus) -> String {
    /// The report and `proctor status JOB --json` have them all.
    const MOST_NAMED: usize = 4;
    let mut words = caught(&status.summary.tally);
    if let Some(barred) = status.figures.as_ref().map(|it| &it.barred).filter(|it| !it.is_empty()) {
        let mut names: Vec<String> = barred.iter().take(MOST_NAMED).map(Address::short).collect();
        names.extend((barred.len() > MOST_NAMED).then(|| "...".into()));
        let workers = count(barred.len() as u64, "worker");
        words.insert(0, format!("{workers} barred for a wrong result ({})", names.join(", ")));
    }
    if words.is_empty() { "nothing".into() } else { words.join(", ") }
}
