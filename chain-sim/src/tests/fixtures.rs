//! Committed logs that every later version must audit and resume.
//!
//! `PROCTOR_WRITE_FIXTURES=1` adds those of the present versions if they are missing. Never replace
//! one that has been released: a failure here means that users' logs no longer replay.

use std::fs;
use std::path::{Path, PathBuf};

use proctor_contract::{
    Bound, Ending, Event, Input, JobId, Kind, Majority, Operation, Policy, RULES_VERSION, Task,
    Trouble,
};

use super::network::{Network, layers, source, terms};
use super::voters::{FAILING_STEP, Lie, Voters};
use super::{genesis, key};
use crate::{FORMAT_VERSION, Genesis, Key, LOG_FILE, LogReader, Store, audit};

pub(super) fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures")
}

/// Voted jobs of each kind and with each new ending, two that move, and one that still runs. The
/// lone producer's chain starts with rules 1, and is upgraded in the middle of a job.
fn scenario(validators: u8, seed: u64) -> Network {
    let mut genesis = genesis(validators);
    genesis.params.operator = (validators > 1).then(source);
    genesis.params.rules = if validators > 1 { RULES_VERSION } else { 1 };
    let mut network = Network::new(genesis, 5, 2, seed);
    network.submit(layers(1, 3, Kind::Compute { outputs: 1 }), Policy::Rollback);
    (0..3).for_each(|_| network.step());
    network.send(source(), Operation::Upgrade { rules: RULES_VERSION });
    network.settle();

    let (voted, mut terms) = (Kind::Voted { outputs: 1 }, terms(Policy::Auto));
    terms.patience_ms = 1_000;
    let mut of_seven = Bound::new(1, 2 * Bound::BIT);
    of_seven.tolerate_ppm = 300_000;
    let by_count = |liars| Bound::new(liars, u32::MAX);
    let mut checked = layers(2, 1, Kind::Checked { outputs: 1 });
    let inputs = checked.iter().map(|(task, _)| Input::Output { task, port: 0 }).collect();
    checked.push(Task::new(Kind::Fallible { outputs: 1, relays: 0 }, 2, inputs));
    let mut failing = layers(1, 1, voted);
    failing.tasks[0].step = FAILING_STEP;
    let lying = |lies: &[Lie]| Voters { lies: lies.into(), ..Voters::default() };
    for (graph, bound, voters) in [
        (layers(2, 2, voted), of_seven, lying(&[Lie::Collude, Lie::Silence, Lie::Reject])),
        (checked, of_seven, Voters { slowness: 0.3, ..lying(&[Lie::Collude, Lie::Reject]) }),
        (failing, by_count(2), lying(&[Lie::Collude, Lie::Flee])),
        (layers(4, 1, voted), by_count(1), lying(&[Lie::Garble])),
        (layers(1, 1, voted), by_count(5), lying(&[Lie::Garble])),
        (layers(1, 1, voted), by_count(2), Voters { loss: 1.0, ..lying(&[Lie::Garble]) }),
    ] {
        network.voters = voters;
        network.submit_voted(graph, terms, bound);
        network.settle();
    }
    network.voters = Voters::default();
    move_work(&mut network, of_seven);
    network.submit_voted(layers(2, 8, voted), terms, of_seven);
    (0..6).for_each(|_| network.step());
    network
}

/// A job without votes and one with, on machines of which one is slow, one crashes and one rests.
fn move_work(network: &mut Network, bound: Bound) {
    let (workers, mut terms) = (network.workers(), terms(Policy::Auto));
    terms.run_ms = 5_000;
    for is_voted in [false, true] {
        for (worker, task_ms) in workers.iter().zip([3_000, 0, 0, 0, 100, 100, 100]) {
            network.boot(*worker, Some(1), task_ms);
        }
        if is_voted {
            network.submit_voted(layers(12, 1, Kind::Voted { outputs: 1 }), terms, bound);
        } else {
            network.submit_on(layers(21, 1, Kind::Compute { outputs: 1 }), terms);
        }
        (0..2).for_each(|_| network.step());
        network.set_down(workers[6], true);
        network.send(workers[5], Operation::Rest { trouble: Trouble::Unreachable });
        network.settle();
    }
}

macro_rules! has_all {
    ($events:expr, $($wanted:pat),+ $(,)?) => {
        $($events.iter().any(|event| matches!(event, $wanted)))&&+
    };
}

/// Whether a log that ends under these `rules` has what they brought in.
fn covers_the_rules(rules: u16, genesis: &Genesis, events: &[Event]) -> bool {
    let ending = |event: &Event| match event {
        Event::Ended(summary) => summary.ending,
        _ => None,
    };
    let endings: Vec<Ending> = events.iter().filter_map(ending).collect();
    match rules {
        1 => {
            endings == [Ending::Finished; 3]
                && has_all!(
                    events,
                    Event::RolledBack { .. },
                    Event::Lapsed { .. },
                    Event::OutputRejected { .. },
                    Event::PassStarted { pass: 2, .. },
                    Event::Struck { .. },
                    Event::Sealed { .. },
                )
        }
        2 => {
            let by_a_producer = genesis.params.draw_delay > 0
                || has_all!(
                    events,
                    Event::Upgraded { rules: 2 },
                    Event::Ticket { .. },
                    Event::Decided { by: Majority::Lead, .. },
                );
            by_a_producer
                && endings.starts_with(&[Ending::Finished; 3])
                && has_all!(
                    endings,
                    Ending::TaskFailed { .. },
                    Ending::BoundBroken { .. },
                    Ending::Undecided { .. },
                    Ending::OutputLost { .. },
                )
                && has_all!(
                    events,
                    Event::Bounded { liars: 2, .. },
                    Event::Decided { by: Majority::Count, failed: false, .. },
                    Event::Decided { failed: true, .. },
                    Event::Overdue { missed: true, .. },
                    Event::Overdue { missed: false, .. },
                    Event::SlotsOffered { .. },
                    Event::Silent { .. },
                    Event::Resting { .. },
                    Event::Moved { .. },
                    Event::Overtaken { .. },
                    Event::TimedOut { .. },
                    Event::ClaimDropped { .. },
                    Event::Barred { .. },
                    Event::HoldersWanted { .. },
                )
        }
        _ => panic!("say what a fixture of rules {rules} must hold"),
    }
}

fn write(dir: &Path, validators: u8) {
    let runs = (0..40).map(|seed| scenario(validators, seed));
    let covering = runs.filter(|network| {
        let events: Vec<Event> = network.events().cloned().collect();
        covers_the_rules(RULES_VERSION, network.chain.genesis(), &events)
    });
    let network = covering.min_by_key(|network| network.blocks.len()).unwrap();
    network.chain.genesis().create_file(&dir.join("genesis.json")).unwrap();
    key(0).create_file(&dir.join("validator.key")).unwrap();
    fs::write(dir.join(LOG_FILE), network.log()).unwrap();
    let verdict = serde_json::to_string_pretty(&audit(&*network.log()).unwrap()).unwrap();
    fs::write(dir.join("verdict.json"), verdict + "\n").unwrap();
}

fn audit_and_resume(dir: &Path) {
    let log = fs::read(dir.join(LOG_FILE)).unwrap();
    let verdict = audit(&*log).unwrap();
    let expected: serde_json::Value =
        serde_json::from_slice(&fs::read(dir.join("verdict.json")).unwrap()).unwrap();
    assert_eq!(serde_json::to_value(&verdict).unwrap(), expected, "{}", dir.display());
    assert!(verdict.ok);
    let genesis = Genesis::load(&dir.join("genesis.json")).unwrap();
    assert_eq!(genesis, LogReader::new(&*log).unwrap().0);
    let key = Key::load(&dir.join("validator.key")).unwrap();
    assert_eq!(genesis.validators[0], (&key).into());

    let copy = tempfile::tempdir().unwrap();
    fs::write(copy.path().join(LOG_FILE), log).unwrap();
    let mut store = Store::open(copy.path()).unwrap();
    let reader = store.reader();
    let receipts = (1..=verdict.blocks).map(|height| reader.receipt(height).unwrap().unwrap());
    let events: Vec<Event> = receipts.flat_map(|receipt| receipt.events).collect();
    let state = store.chain().state();
    assert!(covers_the_rules(state.rules(), &genesis, &events), "{}", dir.display());
    assert_eq!(state.summary(JobId(verdict.jobs)).unwrap().ending, None);
    if genesis.validators.len() == 1 {
        (0..3).for_each(|_| drop(store.produce(&key, 1_000, Vec::new()).unwrap()));
        let resumed = audit(fs::File::open(copy.path().join(LOG_FILE)).unwrap()).unwrap();
        assert_eq!((resumed.ok, resumed.blocks), (true, verdict.blocks + 3));
    }
}

#[test]
fn every_fixture_passes_its_audit_and_resumes() {
    for (name, validators) in [("producer", 1), ("quorum", 4)] {
        let dir = fixtures().join(format!("format{FORMAT_VERSION}-rules{RULES_VERSION}-{name}"));
        if !dir.exists() && std::env::var_os("PROCTOR_WRITE_FIXTURES").is_some() {
            write(&dir, validators);
        }
        assert!(dir.exists(), "{} is missing: see docs/formats.md", dir.display());
    }
    fs::read_dir(fixtures()).unwrap().for_each(|dir| audit_and_resume(&dir.unwrap().path()));
}
