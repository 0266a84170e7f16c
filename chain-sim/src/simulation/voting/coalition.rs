//! The liars of a voted job. They act as one, see every ticket and vote, know every right output
//! without working, and may hold any attempt open for as long as the rules let them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use proctor_contract::{AttemptId, Blob, Bound, Event, Kind, Operation, State, TaskId};
use rand::RngExt;

use super::ballots::{Ballots, Prospect};
use super::moves::Move;
use crate::simulation::ledger::Account;
use crate::simulation::opening::{FIRST_WORKER, JOB, Outbox, SLOW_DEADLINE_ROUNDS};
use crate::simulation::oracle::{Oracle, is_forged};
use crate::simulation::{Random, Scenario, Strategy};

/// A liar's open attempt.
#[derive(Clone, Copy)]
struct Held {
    liar: Account,
    /// Whether it is a vote on a claim.
    is_check: bool,
    /// A reply up to this round is sure to be in time.
    due_round: u64,
}

/// What a liar goes by when it picks a move.
#[derive(Clone, Copy)]
struct Chance {
    prospect: Prospect,
    is_sealed: bool,
    /// Whether it is asked for outputs that others will check. A lie there is never proof.
    is_head: bool,
    /// Whether no other liar has moved on this task in this round.
    is_first: bool,
    is_due: bool,
}

pub(super) struct Coalition {
    strategy: Strategy,
    members: Range<Account>,
    random: Random,
    ballots: Ballots,
    held: BTreeMap<AttemptId, Held>,
    /// The liars whose claims have lapsed.
    lapsed: BTreeSet<Account>,
    /// The lie is a failure on every fourth task, counting from this one.
    first_failure: u32,
}

impl Coalition {
    pub(super) fn new(scenario: &Scenario, bound: Bound, mut random: Random) -> Self {
        Self {
            strategy: scenario.strategy,
            members: FIRST_WORKER..scenario.first_honest(),
            first_failure: random.random_range(0..4),
            random,
            ballots: Ballots::new(bound),
            held: BTreeMap::new(),
            lapsed: BTreeSet::new(),
        }
    }

    pub(super) fn includes(&self, account: Account) -> bool {
        self.members.contains(&account)
    }

    /// Takes in an event of this `round`, with the liar that it names.
    pub(super) fn note(&mut self, event: &Event, liar: Option<Account>, round: u64) {
        self.ballots.note(event, liar);
        let Some(liar) = liar else { return };
        match *event {
            Event::Assigned { attempt, position, .. } => {
                let (is_check, due_round) = (position > 0, round + SLOW_DEADLINE_ROUNDS);
                self.held.insert(attempt, Held { liar, is_check, due_round });
            }
            Event::Cancelled { attempt, .. } | Event::TimedOut { attempt, .. } => {
                self.held.remove(&attempt);
            }
            Event::Lapsed { .. } => self.lapsed.extend([liar]),
            Event::Barred { .. } => self.lapsed.retain(|lapsed| *lapsed != liar),
            _ => {}
        }
    }

    /// Whether a liar that declared `blob` hands over its bytes. `from` is the predecessor that
    /// `asker` would reject.
    pub(super) fn serves(&mut self, asker: Account, blob: &Blob, from: Option<TaskId>) -> bool {
        match self.strategy {
            Strategy::Erratic => self.random.random(),
            Strategy::Stall => asker.is_multiple_of(2),
            Strategy::LongEdge => from.is_none() && asker >= FIRST_WORKER,
            _ => is_forged(blob),
        }
    }

    /// All that the liars send in this `round`.
    pub(super) fn moves(&mut self, round: u64, state: &State, oracle: &Oracle<'_>) -> Outbox {
        let held = Vec::from_iter(self.held.clone());
        let (mut outbox, mut farewells) = (Outbox::new(), BTreeMap::new());
        for attempts in held.chunk_by(|one, next| one.0.task == next.0.task) {
            for (attempt, liar, chosen) in self.choose_all(attempts, round, oracle) {
                self.held.remove(&attempt);
                let claims_failure = attempt.task.0 % 4 == self.first_failure;
                let reply = |assignment| chosen.reply(liar, &assignment, claims_failure, oracle);
                outbox.extend(state.assignment(attempt).and_then(reply).map(|sent| (liar, sent)));
                match chosen {
                    Move::Lie => self.ballots.back(attempt.task, liar),
                    Move::Withdraw | Move::Leave => farewells.extend([(liar, chosen)]),
                    _ => {}
                }
            }
        }
        for (&liar, &farewell) in &farewells {
            let operations = match farewell {
                Move::Leave => vec![Operation::Leave, Operation::Register { endpoints: vec![] }],
                _ => vec![Operation::Withdraw { job: JOB }],
            };
            outbox.extend(operations.into_iter().map(|operation| (liar, operation)));
        }
        let mut returning: BTreeSet<Account> = farewells.into_keys().collect();
        if !(self.strategy == Strategy::Lapse && self.ballots.are_all_behind()) {
            returning.append(&mut self.lapsed);
        }
        outbox.extend(returning.into_iter().map(|liar| (liar, Operation::Claim { job: JOB })));
        outbox
    }

    /// The moves, other than to hold, on the open `attempts` of one task.
    fn choose_all(
        &mut self,
        attempts: &[(AttemptId, Held)],
        round: u64,
        oracle: &Oracle<'_>,
    ) -> Vec<(AttemptId, Account, Move)> {
        let task = attempts[0].0.task;
        let asked: Vec<Account> = attempts.iter().map(|(_, held)| held.liar).collect();
        let (prospect, is_sealed) =
            (self.ballots.prospect(task, &asked), self.ballots.is_sealed(task));
        let has_check = !matches!(oracle.kind(task), Kind::Voted { .. });
        let mut moves = Vec::new();
        for &(attempt, held) in attempts {
            let chance = Chance {
                prospect,
                is_sealed,
                is_head: has_check && !held.is_check && !is_sealed,
                is_first: moves.is_empty(),
                is_due: round >= held.due_round,
            };
            let chosen = self.choose(held, chance);
            moves.extend((chosen != Move::Hold).then_some((attempt, held.liar, chosen)));
        }
        moves
    }

    fn choose(&mut self, held: Held, chance: Chance) -> Move {
        let Chance { prospect, is_sealed, is_head, is_first, is_due } = chance;
        match self.strategy {
            Strategy::Erratic => Move::ALL[self.random.random_range(0..Move::ALL.len())],
            Strategy::Silent => Move::Ignore,
            Strategy::Reject if held.is_check => Move::Decline,
            Strategy::Reject => Move::Blame,
            Strategy::Corrupt => Move::LieAlone,
            Strategy::LongEdge => Move::Pretend,
            Strategy::Stall if is_head && is_first => {
                [Move::Vary, Move::Lie][self.random.random_range(0..2)]
            }
            Strategy::Stall if !is_sealed && self.random.random() => Move::Blame,
            Strategy::Stall => Move::Withdraw,
            // Other outputs than the sealed ones would bar the liar, and win nothing.
            _ if is_sealed => Move::Pretend,
            _ if is_head || prospect == Prospect::Sealed => Move::Lie,
            Strategy::Collude => Move::Lie,
            Strategy::Wait if !is_due => Move::Hold,
            Strategy::Late => Move::Hold,
            _ if prospect == Prospect::Ahead => Move::Lie,
            Strategy::Wait => Move::Pretend,
            Strategy::Withdraw => Move::Withdraw,
            Strategy::Lapse => Move::Hold,
            _ => unreachable!("a scenario has the other strategies only if it is timed"),
        }
    }
}
