//! The figures of a simulation, for people and for scripts.

use std::collections::BTreeMap;
use std::io::{self, Write};

use proctor::chain::simulation::{Means, Scenario, Sweep, Trial};
use proctor::contract::Ending;
use serde::Serialize;

use crate::terminal::{self, count};

#[derive(Serialize)]
struct Figures {
    #[serde(flatten)]
    means: Means,
    trials: u64,
    workers: u32,
    liars: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    chain_bytes: Option<u64>,
}

pub(super) fn trials(
    scenario: &Scenario,
    trials: &[Trial],
    chain_bytes: Option<u64>,
    json: bool,
) -> io::Result<()> {
    explain_unfinished(scenario, trials);
    let (means, workers, liars) = (scenario.means(trials), scenario.workers, scenario.liars());
    let figures = Figures { means, trials: trials.len() as u64, workers, liars, chain_bytes };
    if json {
        return print_json(&figures);
    }
    let finished = trials.iter().filter(|trial| trial.ending == Some(Ending::Finished)).count();
    let mut rows = vec![
        ("graph", format!("{} on {}", count(means.tasks, "task"), count(means.levels, "level"))),
        ("pool", format!("{} among {}", count(liars, "liar"), count(workers, "worker"))),
        ("finished", format!("{finished} of {}", count(figures.trials, "trial"))),
        match means.times {
            Some(times) => (
                "time",
                format!("{:.1} s; the ideal is {:.1} s", times.seconds, times.ideal_seconds),
            ),
            None => ("rounds", format!("{:.1}, at most {}", means.rounds, means.max_rounds)),
        },
        ("draws", format!("{:.3} per task", means.draws_per_task)),
        ("honest executions", format!("{:.3} per task", means.honest_executions_per_task)),
        ("source sends", format!("{:.3} per input", means.source_sends_per_input)),
        ("target receives", format!("{:.3} per output", means.target_receives_per_output)),
    ];
    if let Some(times) = means.times {
        rows.extend([
            (
                "times the ideal",
                format!("{:.3}, at most {:.3}", times.times_ideal, times.max_times_ideal),
            ),
            ("extra executions", format!("{:.1}%", 100.0 * times.extra_executions)),
            ("moves", format!("{:.3} per task", times.moves_per_task)),
            ("honest lapses", format!("{:.3} per trial", times.honest_lapses)),
        ]);
    }
    if means.list_starts > 0 {
        let starts = count(means.list_starts, "list start");
        rows.push(("wrong seals", format!("{} in {starts}", means.wrong_seals)));
    }
    if let Some(votes) = means.votes {
        let (seals, trials) = (count(votes.seals, "seal"), count(figures.trials, "trial"));
        let barred =
            format!("{:.3} per trial; {} honest in all", votes.barred, votes.honest_barred);
        rows.extend([
            ("honest checks", format!("{:.3} per task", votes.honest_checks_per_task)),
            ("bound", count(votes.bound, "liar")),
            ("sealed by lead", format!("{} of {seals}", votes.lead_seals)),
            (
                "wrong seals",
                format!("{}, in {} of {trials}", means.wrong_seals, votes.wrong_trials),
            ),
            ("barred", barred),
        ]);
    }
    rows.extend(chain_bytes.map(|size_bytes| ("chain", terminal::bytes(size_bytes))));
    print_rows(rows)
}

/// A trial that was cut off makes every mean too low, so the user must hear of it.
fn explain_unfinished(scenario: &Scenario, trials: &[Trial]) {
    let mut causes: BTreeMap<String, u64> = BTreeMap::new();
    for trial in trials {
        let cause = match trial.ending {
            Some(Ending::Finished) => continue,
            Some(Ending::TaskFailed { .. }) if scenario.bound.is_some() => {
                "votes sealed a false failure".into()
            }
            Some(Ending::TaskFailed { .. }) => "a list confirmed a false failure".into(),
            Some(ending) => ending.to_string(),
            None => format!("cut off at --max-rounds {}", scenario.max_rounds),
        };
        *causes.entry(cause).or_default() += 1;
    }
    for (cause, trials) in causes {
        say!("note: the means include {} that did not finish: {cause}", count(trials, "trial"));
    }
}

pub(super) fn sweep(sweep: &Sweep, json: bool) -> io::Result<()> {
    if json {
        return print_json(sweep);
    }
    let endings = sweep.endings.iter().map(|(ending, cases)| format!("{cases} {ending}"));
    let mut rows = vec![
        ("cases", format!("{}, of which {} failed", sweep.cases, sweep.failures.len())),
        ("endings", endings.collect::<Vec<_>>().join(", ")),
        ("audited", count(sweep.blocks, "block")),
    ];
    let failures = sweep.failures.iter();
    rows.extend(failures.map(|(seed, cause)| ("failure", format!("seed {seed}: {cause}"))));
    print_rows(rows)
}

fn print_json(value: &impl Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", serde_json::to_string(value)?)
}

fn print_rows(rows: Vec<(&str, String)>) -> io::Result<()> {
    let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    rows.iter().try_for_each(|(name, value)| writeln!(io::stdout(), "{name:width$}  {value}"))
}
