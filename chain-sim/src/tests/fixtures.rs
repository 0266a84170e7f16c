//! Committed logs that every later version must audit and resume.
//!
//! `PROCTOR_WRITE_FIXTURES=1` adds those of the present versions if they are missing. Never replace
//! one that has been released: a failure here means that users' logs no longer replay.

use std::fs;
use std::path::{Path, PathBuf};

use proctor_contract::{Ending, Event, JobId, Kind, Policy, RULES_VERSION};

use super::network::{Network, layers, source};
use super::{genesis, key};
use crate::{FORMAT_VERSION, Genesis, Key, LOG_FILE, LogReader, Store, audit};

pub(super) fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures")
}

/// A rollback job, an `auto` job that comes to passes, one with lists, and one that still runs.
fn scenario(validators: u8, seed: u64) -> Network {
    let mut genesis = genesis(validators);
    genesis.params.operator = (validators > 1).then(source);
    let mut network = Network::new(genesis, 2, 2, seed);
    let compute = Kind::Compute { outputs: 1 };
    network.submit(layers(2, 2, compute), Policy::Rollback);
    network.submit(layers(2, 4, compute), Policy::Auto);
    network.submit(layers(1, 2, Kind::Listed { outputs: 1, relays: 1 }), Policy::Auto);
    network.settle();
    network.submit(layers(2, 8, compute), Policy::Auto);
    (0..6).for_each(|_| network.step());
    network
}

fn covers_the_rules<'a>(events: impl Iterator<Item = &'a Event> + Clone) -> bool {
    let finished = |event: &&Event| matches!(event, Event::Ended(summary) if summary.ending == Some(Ending::Finished));
    let wanted: [fn(&Event) -> bool; 6] = [
        |event| matches!(event, Event::RolledBack { .. }),
        |event| matches!(event, Event::Lapsed { .. }),
        |event| matches!(event, Event::OutputRejected { .. }),
        |event| matches!(event, Event::PassStarted { pass: 2, .. }),
        |event| matches!(event, Event::Struck { .. }),
        |event| matches!(event, Event::Sealed { .. }),
    ];
    events.clone().filter(finished).count() == 3 && wanted.iter().all(|is| events.clone().any(is))
}

fn write(dir: &Path, validators: u8) {
    let runs = (0..100).map(|seed| scenario(validators, seed));
    let covering = runs.filter(|network| {
        covers_the_rules(network.blocks.iter().flat_map(|executed| &executed.receipt.events))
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
    assert!(covers_the_rules(events.iter()));
    assert_eq!(store.chain().state().summary(JobId(4)).unwrap().ending, None);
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
