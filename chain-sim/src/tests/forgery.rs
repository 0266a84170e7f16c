//! Logs that the audit must refuse, among them those of a producer who cheats with its real key.

use proctor_contract::{Bound, Event, Kind, Operation, Policy};

use super::network::{Network, layers};
use super::{fault, filler, genesis, key, log_of, seed, signed};
use crate::log::{FRAME_BYTES, frame};
use crate::outcome::{commitment, draws};
use crate::{
    Audit, Block, Chain, Executed, LogError, LogReader, Seal, SealedBlock, Verdict, audit,
};

/// The blocks up to the one at `place`, which is changed and sealed again. The producer keeps its
/// assignments and its commitment in step with the events that it makes up.
pub(super) fn forge_block(
    network: &Network,
    place: usize,
    change: impl FnOnce(&mut Block, &mut Vec<Event>),
) -> Vec<Executed> {
    let mut blocks = network.blocks[..=place].to_vec();
    let Executed { sealed, receipt, .. } = &mut blocks[place];
    change(&mut sealed.block, &mut receipt.events);
    sealed.block.assignments = draws(&receipt.events).collect();
    sealed.block.events = commitment(&network.blocks[place - 1].head.events, &receipt.events);
    sealed.seal = Seal::producer(&key(0), &network.chain.id(), &sealed.block.hash());
    blocks
}

/// The log up to the first block with a `wanted` event, which is forged, and that block's height.
fn forge(
    wanted: impl Fn(&Event) -> bool,
    change: impl FnOnce(&mut Block, &mut Vec<Event>, &Network),
) -> (u64, Vec<u8>) {
    let mut network = Network::new(genesis(1), 3, 1, 3);
    network.submit(layers(4, 4, Kind::Compute { outputs: 1 }), Policy::Auto);
    network.settle();
    let place = network.blocks.iter().position(|block| block.receipt.events.iter().any(&wanted));
    let place = place.expect("the scenario has such an event");
    let blocks = forge_block(&network, place, |block, events| change(block, events, &network));
    (place as u64 + 1, log_of(network.chain.genesis(), blocks.iter().map(|block| &block.sealed)))
}

fn message(log: &[u8]) -> String {
    audit(log).unwrap().violation.unwrap().message
}

fn is_assigned(event: &Event) -> bool {
    matches!(event, Event::Assigned { .. })
}

#[track_caller]
fn assert_breaks(rule: &str, change: impl FnOnce(&mut Block, &mut Vec<Event>, &Network)) {
    let (height, log) = forge(is_assigned, change);
    assert_eq!(fault(&log), (height, rule));
}

#[test]
fn a_block_that_is_sealed_again_unchanged_passes() {
    assert!(audit(&*forge(is_assigned, |_, _, _| {}).1).unwrap().ok);
}

#[test]
fn replay_gives_the_same_head_and_state() {
    for validators in [1, 4] {
        let network = Network::finished(genesis(validators), seed());
        let log = network.log();
        let (genesis, mut reader) = LogReader::new(&*log).unwrap();
        let mut audit = Audit::new(genesis).unwrap();
        let mut receipts = Vec::new();
        audit.read(&mut reader, |executed, _| receipts.push(executed.receipt.clone())).unwrap();
        assert_eq!(audit.verdict().violation, None);
        assert_eq!(audit.verdict().jobs, 2);
        assert_eq!(audit.chain().snapshot(), network.chain.snapshot());
        assert!(receipts.iter().eq(network.blocks.iter().map(|executed| &executed.receipt)));
    }
}

#[test]
fn a_hand_picked_assignee_is_caught() {
    assert_breaks("assignments", |_, events, network| {
        let Some(Event::Assigned { worker, .. }) = events.iter_mut().find(|e| is_assigned(e))
        else {
            unreachable!()
        };
        *worker = network.workers().into_iter().find(|other| other != worker).unwrap();
    });
}

#[test]
fn a_task_that_is_left_out_is_caught() {
    assert_breaks("assignments", |_, events, _| events.retain(|event| !is_assigned(event)));
}

#[test]
fn a_beacon_of_another_height_or_key_is_caught() {
    assert_breaks("beacon", |block, _, network| {
        block.beacon = key(0).beacon_secret().prove(&network.chain.id(), block.height + 1).0;
    });
    assert_breaks("beacon", |block, _, network| {
        block.beacon = key(1).beacon_secret().prove(&network.chain.id(), block.height).0;
    });
}

#[test]
fn a_producer_has_one_beacon_for_each_height() {
    let prove = |height| key(0).beacon_secret().prove(&genesis(1).id(), height).1;
    assert_eq!(prove(1), prove(1));
    assert_ne!(prove(1), prove(2));
}

#[test]
fn a_done_from_the_wrong_worker_is_caught() {
    let is_done = |event: &Event| matches!(event, Event::Done { .. });
    let (height, log) = forge(is_done, |block, events, network| {
        let (_, assignee) = events.iter().find(|event| is_done(event)).unwrap().attempt().unwrap();
        let place = block.transactions.iter().position(|t| t.sender() == assignee).unwrap();
        let original = &block.transactions[place];
        let other = network.workers().into_iter().find(|other| *other != assignee).unwrap();
        let (id, operations) = (network.chain.id(), original.operations().to_vec());
        let accomplice = &network.accounts[&other].0;
        block.transactions[place] =
            crate::Transaction::sign(accomplice, &id, original.anchor(), 7, operations);
    });
    assert!(matches!(fault(&log), (at, "events" | "assignments") if at == height));
    assert!(message(&log).contains("assigned to another worker"), "{}", message(&log));
}

#[test]
fn a_skipped_rollback_is_caught() {
    let is_rollback = |event: &Event| matches!(event, Event::RolledBack { .. });
    let (height, log) = forge(is_rollback, |_, events, _| events.retain(|e| !is_rollback(e)));
    assert_eq!(fault(&log), (height, "events"));
    assert!(message(&log).contains("the rules roll back job"), "{}", message(&log));
}

#[test]
fn a_wrong_place_time_or_round_is_caught() {
    assert_breaks("parent", |block, _, _| block.parent.0[0] ^= 1);
    assert_breaks("height", |block, _, _| block.height += 1);
    assert_breaks("time", |block, _, _| block.time_ms += 1_000);
    assert_breaks("time", |block, _, _| block.time_ms = 0);
    assert_breaks("proposer", |block, _, _| block.round = 1);
    assert_breaks("proposer", |block, _, _| block.proposer = 1);
}

#[test]
fn a_replayed_or_foreign_transaction_in_a_block_is_caught() {
    assert_breaks("replay", |block, _, network| {
        block.transactions.push(network.blocks[1].sealed.block.transactions[0].clone());
    });
    assert_breaks("replay", |block, _, _| block.transactions.push(block.transactions[0].clone()));
    assert_breaks("signature", |block, _, _| {
        block.transactions.push(filler(&Chain::new(genesis(4)).unwrap(), 9, 0).transaction);
    });
}

#[test]
fn one_forged_signature_among_many_is_caught() {
    assert_breaks("signature", |block, _, network| {
        let fresh = Chain::new((**network.chain.genesis()).clone()).unwrap();
        block.transactions.extend((0..100).map(|salt| filler(&fresh, 9, salt).transaction));
        block.transactions[70] = filler(&Chain::new(genesis(4)).unwrap(), 9, 0).transaction;
    });
}

/// The start of the log and of each block's record, and the log's end.
fn boundaries(log: &[u8]) -> Vec<usize> {
    let (_, mut reader) = LogReader::new(log).unwrap();
    let mut offsets = vec![0, reader.offset() as usize];
    while reader.next_block().unwrap().is_some() {
        offsets.push(reader.offset() as usize);
    }
    offsets
}

fn tiny_log(validators: u8) -> Vec<u8> {
    let mut network = Network::new(genesis(validators), 1, 0, 1);
    network.submit(layers(1, 1, Kind::Compute { outputs: 1 }), Policy::Auto);
    network.settle();
    network.log()
}

#[test]
fn every_flipped_bit_is_caught_at_its_height() {
    let mut log = tiny_log(1);
    let offsets = boundaries(&log);
    let blocks: Vec<_> = offsets[1..].windows(2).map(|w| log[w[0]..w[1]].to_vec()).collect();
    let mut audit_so_far = Audit::new(genesis(1)).unwrap();
    for bit in 0..offsets[1] * 8 {
        log[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(fault(&log).0, 0, "bit {bit}");
        log[bit / 8] ^= 1 << (bit % 8);
    }
    // Each record is tried on a copy of the chain before it, which spares replaying the others.
    for (height, mut record) in (1..).zip(blocks) {
        for bit in 0..record.len() * 8 {
            record[bit / 8] ^= 1 << (bit % 8);
            let read = LogReader::at(&*record, height, 0).next_block();
            assert!(matches!(read, Err(LogError::Violation(found)) if found.height == height));
            record[bit / 8] ^= 1 << (bit % 8);
        }
        audit_so_far.extend(vec![record[FRAME_BYTES..].to_vec()], |_, _| {});
    }
    assert!(audit_so_far.verdict().ok);
}

/// Checksums stop accidents. This shows that signatures cover every byte beneath them.
#[test]
fn a_changed_byte_is_caught_even_with_its_checksums_mended() {
    for validators in [1, 4] {
        let log = tiny_log(validators);
        let offsets = boundaries(&log);
        let (height, start, end) = (2, offsets[2], offsets[3]);
        for place in 0..end - start - FRAME_BYTES {
            let mut payload = log[start + FRAME_BYTES..end].to_vec();
            payload[place] ^= 1 << (place % 8);
            let forged = [&log[..start], &frame(&payload).unwrap()].concat();
            assert_eq!(fault(&forged).0, height, "byte {place}");
        }
    }
}

#[test]
fn a_cut_off_log_shows_against_a_known_head() {
    let network = Network::finished(genesis(1), seed());
    let log = network.log();
    let offsets = boundaries(&log);
    let against = |log: &[u8], height: usize| -> Verdict {
        let (genesis, mut reader) = LogReader::new(log).unwrap();
        let mut audit = Audit::new(genesis).unwrap();
        audit.require_head(network.blocks[height - 1].head.hash);
        audit.read(&mut reader, |_, _| {}).unwrap();
        audit.verdict()
    };
    let five_blocks = &log[..offsets[6]];
    assert!(against(five_blocks, 4).ok && against(five_blocks, 5).ok);
    assert_eq!(against(five_blocks, 6).violation.unwrap().rule, "head");
    assert_eq!(fault(&log[..offsets[6] + 40]), (6, "torn"));
}

#[test]
fn an_audit_follows_a_log_that_grows_byte_by_byte() {
    let log = tiny_log(1);
    let start = boundaries(&log)[1];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::io::Write::write_all(&mut file.as_file(), &log[..start]).unwrap();
    let (genesis, mut reader) = LogReader::new(file.reopen().unwrap()).unwrap();
    let mut follower = Audit::new(genesis).unwrap();
    for byte in log[start..].chunks(1) {
        std::io::Write::write_all(&mut file.as_file(), byte).unwrap();
        follower.read(&mut reader, |_, _| {}).unwrap();
        assert_eq!(follower.violation(), None);
    }
    assert_eq!(follower.verdict(), audit(&*log).unwrap());
}

#[test]
fn an_audit_follows_a_log_whose_torn_record_is_replaced() {
    let log = tiny_log(1);
    let sound = boundaries(&log)[2];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [&log[..sound], &frame(&[7; 500]).unwrap()[..100]].concat()).unwrap();
    let (genesis, mut reader) = LogReader::new(file.reopen().unwrap()).unwrap();
    let mut follower = Audit::new(genesis).unwrap();
    follower.read(&mut reader, |_, _| {}).unwrap();
    assert!(follower.ends_torn());
    std::fs::write(&file, &log).unwrap();
    reader.rewind_torn().unwrap();
    follower.read(&mut reader, |_, _| {}).unwrap();
    assert_eq!(follower.verdict(), audit(&*log).unwrap());
}

#[test]
fn the_first_violation_is_named_in_a_log_of_many_batches() {
    let mut chain = Chain::new(genesis(1)).unwrap();
    let mut blocks: Vec<SealedBlock> = (0..40)
        .map(|salt| {
            let operations = vec![Operation::Register { endpoints: vec!["x".repeat(60_000)] }];
            let transaction = signed(&chain, &key(9), salt, operations);
            chain.produce(&key(0), 1, vec![transaction]).unwrap().sealed
        })
        .collect();
    assert_eq!(audit(&*log_of(chain.genesis(), &blocks)).unwrap().head, Some(chain.head().hash));
    blocks[22].block.time_ms += 1;
    blocks[24].block.time_ms += 1;
    let mut log = log_of(chain.genesis(), &blocks);
    let later = boundaries(&log)[27];
    log[later] ^= 1;
    assert_eq!(fault(&log), (23, "seal"));
}

#[test]
fn a_job_of_ten_thousand_tasks_takes_under_300_bytes_for_each() {
    let mut network = Network::new(genesis(1), 8, 0, seed());
    network.submit(layers(10_000, 1, Kind::Compute { outputs: 1 }), Policy::Auto);
    // Replies trickle in over many blocks, as they do from real workers.
    network.lateness = 0.9;
    network.settle();
    let summary = network.chain.state().summary(super::network::FIRST_JOB).unwrap();
    assert_eq!(summary.accepted, 10_000);
    let per_task = network.log().len() / 10_000;
    println!("{per_task} bytes for each task, in {} blocks", network.blocks.len());
    assert!(per_task <= 300);
}

#[test]
fn a_voted_job_of_ten_thousand_tasks_passes_with_under_300_bytes_for_each() {
    let mut network = Network::new(genesis(1), 8, 0, seed());
    let mut terms = super::network::terms(Policy::Auto);
    terms.run_ms = 60_000;
    network.submit_voted(
        layers(10_000, 1, Kind::Voted { outputs: 1 }),
        terms,
        Bound::new(1, u32::MAX),
    );
    network.lateness = 0.8;
    network.settle();
    let (log, summary) = (network.log(), &network.chain.state().summaries()[0]);
    assert_eq!((summary.accepted, summary.tally.assignments), (10_000, 20_000));
    println!("{} bytes for each task, in {} blocks", log.len() / 10_000, network.blocks.len());
    assert!(log.len() / 10_000 <= 300);
    assert_eq!(audit(&*log).unwrap().violation, None);
}
