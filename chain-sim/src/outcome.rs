//! What the contract makes of a block, and whether the block says the same.

use proctor_contract::{Beacon, Digest, Event, Refusal, State};

use crate::block::{Block, Draw};
use crate::chain::{Head, Receipt, Refused};
use crate::hash::hash;
use crate::violation::Violation;

/// Hands a block to the contract.
pub(crate) fn run(state: &mut State, block: &Block, beacon: &Beacon) -> Receipt {
    let operations: Vec<_> = block.operations().collect();
    let mut applied = state.apply(block.time_ms, beacon, &operations);
    applied.refusals.sort_by_key(|(index, _)| *index);
    let mut places = (0..)
        .zip(&block.transactions)
        .flat_map(|(place, transaction)| {
            (0..transaction.operations().len() as u32).map(move |operation| (place, operation))
        })
        .enumerate();
    let refusals = applied.refusals.into_iter().filter_map(|(index, refusal)| {
        let (_, (transaction, operation)) = places.find(|(place, _)| *place == index)?;
        Some(Refused { transaction, operation, refusal })
    });
    Receipt { beacon: beacon.value, refusals: refusals.collect(), events: applied.events }
}

/// Runs a draft and writes its outcome into it.
pub(crate) fn complete(
    state: &mut State,
    parent: &Head,
    block: &mut Block,
    beacon: &Beacon,
) -> Receipt {
    let receipt = run(state, block, beacon);
    block.assignments = draws(&receipt.events).collect();
    block.events = commitment(&parent.events, &receipt.events);
    receipt
}

pub(crate) fn check_outcome(
    parent: &Head,
    block: &Block,
    receipt: &Receipt,
) -> Result<(), Violation> {
    if !draws(&receipt.events).eq(block.assignments.iter().copied()) {
        let due: Vec<Draw> = draws(&receipt.events).collect();
        let same = due.iter().zip(&block.assignments).take_while(|(a, b)| a == b).count();
        let describe = |draw: Option<&Draw>| match draw {
            Some(Draw { attempt, worker }) => format!("{attempt} to {}", worker.short()),
            None => "nothing more".into(),
        };
        let (found, due) = (describe(block.assignments.get(same)), describe(due.get(same)));
        let clues = clues(receipt);
        let message = format!("the block assigns {found}, where the draw assigns {due}{clues}");
        return Err(Violation::new(block.height, "assignments", message));
    }
    if block.events != commitment(&parent.events, &receipt.events) {
        let clues = clues(receipt);
        let message = format!("the block commits to other events than the rules give{clues}");
        return Err(Violation::new(block.height, "events", message));
    }
    Ok(())
}

/// A block holds only a hash of its events, so nobody can tell which ones its producer made up.
/// These are the steps of the true outcome that a cheat would most want to skip.
fn clues(receipt: &Receipt) -> String {
    let telling = |refused: &&Refused| refused.refusal == Refusal::NotAssignee;
    let refused = receipt.refusals.iter().find(telling).or(receipt.refusals.first());
    let refused = refused.map(|Refused { transaction, operation, refusal }| {
        format!("; the rules refuse operation {operation} of transaction {transaction} ({refusal})")
    });
    let rolled_back = receipt.events.iter().find_map(|event| match event {
        Event::RolledBack { attempt, .. } => Some(format!("; the rules roll back {attempt}")),
        _ => None,
    });
    refused.into_iter().chain(rolled_back).collect()
}

pub(crate) fn draws(events: &[Event]) -> impl Iterator<Item = Draw> {
    events.iter().filter_map(|event| match *event {
        Event::Assigned { attempt, worker, .. } => Some(Draw { attempt, worker }),
        _ => None,
    })
}

pub(crate) fn commitment(before: &Digest, events: &[Event]) -> Digest {
    hash("proctor/events/1", &(before, events))
}
