//! Takes a job file through as many jobs as it needs, and writes its results.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::anyhow;
use bytes::Bytes;
use proctor_contract::{Address, Ending};
use proctor_worker::Recipient;
use proctor_workloads::Journal;
use proctor_workloads::wasm::{Job, News, Rounds};

use super::Terms;
use super::planned::Planned;
use crate::Done;
use crate::promise::Promise;
use crate::session::{Followed, Order, Reporter, Session};
use crate::words::{bytes, count};

/// A task that reads less is not short of memory for that reason.
const NOTABLE_INPUT_BYTES: u64 = 1 << 20;

/// Only a journal that `is_kept` is spoken of.
pub(super) fn run(
    (terms, session): (&Terms, &Session),
    (job, planned): (Job, Planned),
    (mut journal, is_kept): (Journal, bool),
) -> anyhow::Result<()> {
    if session.void_broken(&mut journal)? {
        session
            .reporter
            .note("an earlier job had more liars than it allowed for, so its results are dropped");
    }
    let (folder, tasks) = (journal.folder().to_owned(), job.task_count());
    let (slow_modules, reporter) = (job.slow_modules(), session.reporter.clone());
    let (was_begun, whole) = (journal.has_earlier_results(), planned.promise());
    reporter.set_total(tasks);
    let mut rounds = planned.rounds(terms, job, journal, move |news| pass_on(&reporter, news))?;
    let say_kept = |rounds: &Rounds| {
        if is_kept {
            session.advise(last_line(rounds.kept_count(), tasks, &folder));
        }
    };
    if rounds.kept_count() > 0 {
        say_kept(&rounds);
    } else if was_begun {
        session.reporter.note(format!(
            "no result in {} serves this command: the tasks, their sandbox or their inputs \
             differ, a limit is lower, or more liars are allowed for",
            folder.display()
        ));
    }
    let (mut layout, mut notes, mut barred) = (planned.layout, planned.plan.notes, BTreeSet::new());
    let outcome = loop {
        let Some(mut round) = rounds.next(&terms.assume(&layout))? else { break Ok(()) };
        let mut options = session.settings.options(Recipient::Keeper(round.keeper));
        (options.tag, round.plan.notes) = (Some(round.tag), std::mem::take(&mut notes));
        let (outline, workers) = (Some(round.outline), Some(layout.workers));
        let order =
            Order { plan: round.plan, outline, workers, slow_modules: slow_modules.clone() };
        let outcome = session.run_job(order, options).and_then(|mut followed| {
            say_kept(&rounds);
            let advice = followed.ending().and_then(|ending| large_inputs(ending, &rounds));
            followed.advice = advice.or(followed.advice);
            match broken_bound(&followed, &mut barred) {
                Some(liars) => Err(void(session, &rounds, liars, followed)),
                None => followed.conclude(session),
            }
        });
        match outcome {
            Ok(()) => rounds.conclude(),
            Err(error) if session.carries_on_after(&error) => {}
            Err(error) => break Err(error),
        }
        layout = session.layout()?;
    };
    if let (Some((liars, risk)), Promise::Bounded { is_checked, .. }) =
        (rounds.reused_promise(), whole)
    {
        session.rely_on(Promise::Bounded { liars, risk, is_checked });
    }
    outcome?;
    rounds.write(&session.settings.destination)?;
    if terms.options.rounds.keeps_going {
        return Ok(());
    }
    session.reporter.failures_in_words().map_or(Ok(()), |failures| Err(anyhow!(failures)))
}

fn pass_on(reporter: &Reporter, news: News) {
    match news {
        News::Done { task, blob, bytes, is_reused, is_final, .. } => {
            let (task, bytes) = (task.into(), bytes.map(Bytes::copy_from_slice));
            reporter.done(Done { task, is_reused, is_final, blob, bytes });
        }
        News::Failed { task, reason, .. } => reporter.failed(task, reason),
        News::Skipped(tasks) => reporter.skipped(tasks),
        _ => {}
    }
}

fn last_line(done: u64, tasks: u64, folder: &Path) -> String {
    let (tasks, folder) = (count(tasks, "task"), folder.display());
    match indicatif::HumanCount(done) {
        _ if done == 0 => "No result is kept. The same command carries on from the start.".into(),
        done => {
            format!("{folder} keeps {done} of {tasks}. The same command carries on from there.")
        }
    }
}

/// The bound f, if more workers than that have been barred from the command's jobs.
fn broken_bound(followed: &Followed, barred: &mut BTreeSet<Address>) -> Option<u32> {
    if let Some(Ending::BoundBroken { liars }) = followed.ending() {
        return Some(liars);
    }
    let figures = followed.status.as_ref()?.figures.as_ref()?;
    barred.extend(&figures.barred);
    Some(figures.promise?.latest_liars).filter(|liars| barred.len() > *liars as usize)
}

/// Deletes what the command's jobs have sealed, and returns its error.
fn void(session: &Session, rounds: &Rounds, liars: u32, followed: Followed) -> anyhow::Error {
    let reason = Ending::BoundBroken { liars }.to_string();
    session.reporter.void(reason.clone());
    session.advise(match rounds.void() {
        Ok(()) => "This command's results are void, and deleted. Raise --liars to carry on.".into(),
        Err(cause) => format!("This command's results are void. Delete them by hand: {cause}"),
    });
    match (followed.ending(), followed.outcome) {
        (Some(Ending::BoundBroken { .. }), Err(error)) => error,
        _ => anyhow!("this command's jobs have ended without a result: {reason}"),
    }
}

/// A job is planned before the size of its tasks' results is known, so its own needs may mislead.
fn large_inputs(ending: Ending, rounds: &Rounds) -> Option<String> {
    use Ending::{DrawLimit, NoHonestWorker, OutputLost, TooFewClaimants, Undecided};
    let (TooFewClaimants { .. }
    | Undecided { .. }
    | OutputLost { .. }
    | NoHonestWorker
    | DrawLimit) = ending
    else {
        return None;
    };
    let (task, input_bytes @ NOTABLE_INPUT_BYTES.., memory_bytes) = rounds.largest_waiting()?
    else {
        return None;
    };
    Some(format!(
        "task `{task}` reads {} from other tasks, so only a worker with {} of memory can run it. \
         Raise the workers' --max-memory, or lower the task's `memory` or `output`",
        bytes(input_bytes),
        bytes(memory_bytes)
    ))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn workers_that_are_barred_from_different_jobs_break_the_bound_together() {
        let job = |worker: u8| {
            let mut status = json!({
                "job": 1, "source": Address::default(), "target": Address::default(), "tag": 0,
                "workload": 4, "tasks": 1, "finished": 1, "outputs": 1, "accepted": 1,
                "claimants": 3, "tally": proctor_contract::Tally::default(), "submitted_ms": 0,
                "updated_ms": 0, "ending": Ending::Finished,
                "figures": proctor_contract::Figures::default(),
            });
            status["figures"]["barred"] = json!([Address([worker; 32])]);
            status["figures"]["promise"] =
                json!({"liars": 1, "latest_liars": 1, "lead": 1, "lead_seals": 0});
            Followed {
                outcome: Ok(()),
                status: serde_json::from_value(status).unwrap(),
                advice: None,
            }
        };
        let mut barred = BTreeSet::new();
        assert_eq!([1, 1, 2].map(|it| broken_bound(&job(it), &mut barred)), [None, None, Some(1)]);
    }
}
