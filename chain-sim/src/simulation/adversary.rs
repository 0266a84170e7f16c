//! The liars of a job without votes. They act as one, see every event, and know every right output
//! without working.

use std::collections::HashMap;

use proctor_contract::{AttemptId, Blob, Input, Operation, TaskId};
use rand::RngExt;

use super::board::{Board, Stage};
use super::oracle::{Oracle, Outcome, is_forged};
use super::{Random, Strategy};

/// How many tasks a colluder looks at for one move, which keeps a run linear in its graph.
const LOOKAHEAD_TASKS: usize = 4_096;

#[derive(Clone, Copy)]
enum Move {
    Silence,
    Reject,
    /// Reply as an honest worker would.
    Pretend,
    Forge,
    ClaimFailure,
    WrongSizes,
    WrongCount,
    /// Send the verdict that is the target's to send.
    PlayTarget,
    Withdraw,
    Leave,
}

const MOVES: [Move; 10] = {
    use Move::*;
    [
        Silence,
        Reject,
        Pretend,
        Forge,
        ClaimFailure,
        WrongSizes,
        WrongCount,
        PlayTarget,
        Withdraw,
        Leave,
    ]
};

/// All that a liar knows.
#[derive(Clone, Copy)]
pub(super) struct Sight<'a> {
    pub(super) oracle: &'a Oracle<'a>,
    pub(super) board: &'a Board,
}

pub(super) struct Adversary {
    strategy: Strategy,
    random: Random,
    /// For each task, the number of tasks after it on the longest path to the target.
    heights: Vec<u32>,
    /// Whether the holder of a task serves its readers, as decided since the last block.
    serving: HashMap<TaskId, bool>,
}

impl Adversary {
    pub(super) fn new(strategy: Strategy, random: Random, sight: Sight<'_>) -> Self {
        let mut heights = vec![0; sight.oracle.graph.tasks.len()];
        for task in (0..heights.len() as u32).rev().map(TaskId) {
            let later = sight.board.readers(task).iter().map(|reader| heights[reader.index()] + 1);
            heights[task.index()] = later.max().unwrap_or(0);
        }
        Self { strategy, random, heights, serving: HashMap::new() }
    }

    /// Forgets decisions that a new block may have overtaken.
    pub(super) fn reconsider(&mut self) {
        self.serving = HashMap::new();
    }

    /// Whether a liar that declared `blob` hands over its bytes. `from` is the predecessor that
    /// the asker would reject.
    pub(super) fn serves(&mut self, blob: &Blob, from: Option<TaskId>, board: &Board) -> bool {
        let waits_for_a_later_reader = |task: TaskId| {
            board.readers(task).iter().any(|reader| board.card(*reader).stage == Stage::Waiting)
        };
        match (self.strategy, from) {
            (Strategy::Erratic, _) => self.random.random(),
            _ if is_forged(blob) => true,
            (Strategy::LongEdge | Strategy::Collude, Some(task)) if !board.in_pass => {
                *self.serving.entry(task).or_insert_with(|| waits_for_a_later_reader(task))
            }
            _ => false,
        }
    }

    pub(super) fn reply(&mut self, attempt: AttemptId, sight: Sight<'_>) -> Vec<Operation> {
        let (task, job) = (attempt.task, attempt.job);
        let chosen = self.choose(task, sight);
        match chosen {
            Move::Silence => Vec::new(),
            Move::Reject => {
                let mut inputs = sight.oracle.graph.tasks[task.index()].predecessors();
                inputs.retain(|_| sight.board.card(task).position == 0);
                inputs.retain(|_| self.strategy != Strategy::Erratic || self.random.random());
                vec![Operation::Reject { attempt, inputs }]
            }
            Move::PlayTarget => {
                vec![done(attempt, Move::Forge, sight), Operation::Accept { attempt }]
            }
            Move::Withdraw => vec![Operation::Withdraw { job }],
            Move::Leave => vec![Operation::Leave, Operation::Register { endpoints: Vec::new() }],
            _ => vec![done(attempt, chosen, sight)],
        }
    }

    fn choose(&mut self, task: TaskId, sight: Sight<'_>) -> Move {
        match self.strategy {
            Strategy::Silent => Move::Silence,
            Strategy::Reject => Move::Reject,
            Strategy::Corrupt => Move::Forge,
            Strategy::LongEdge => Move::Pretend,
            Strategy::Collude => self.most_harmful(task, sight),
            Strategy::Erratic => MOVES[self.random.random_range(0..MOVES.len())],
            _ => unreachable!("a scenario has the other strategies only with votes or timing"),
        }
    }

    fn most_harmful(&self, task: TaskId, Sight { oracle, board }: Sight<'_>) -> Move {
        let (card, spec) = (board.card(task), &oracle.graph.tasks[task.index()]);
        if card.position > 0 {
            return if card.blobs.iter().any(is_forged) { Move::Pretend } else { Move::Reject };
        }
        if board.needs_list(task, spec.kind) {
            return Move::Forge;
        }
        if spec.kind.relays().is_some() && !card.sealed {
            return Move::ClaimFailure;
        }
        if board.in_pass {
            // A Reject does nothing now, while a false holder wastes everyone's fetches.
            return Move::Forge;
        }
        // Each move has some task redone. The job then takes the rounds until that is so, and the
        // longest path from that task.
        let predecessors = spec.inputs.iter().filter_map(|input| input.task());
        let by_rejecting = predecessors.map(|earlier| self.heights[earlier.index()]).max();
        let by_waiting = rounds_to_last_reader(task, oracle, board) + self.heights[task.index()];
        if by_rejecting >= Some(by_waiting) { Move::Reject } else { Move::Pretend }
    }
}

/// The fewest rounds after this one until every reader of `task` has been tried.
fn rounds_to_last_reader(task: TaskId, oracle: &Oracle<'_>, board: &Board) -> u32 {
    let waits = |task: &TaskId| board.card(*task).stage == Stage::Waiting;
    let readers = board.readers(task).iter().copied();
    let mut layer: Vec<TaskId> = readers.take(LOOKAHEAD_TASKS).filter(waits).collect();
    let (mut rounds, mut budget) = (0, LOOKAHEAD_TASKS);
    while !layer.is_empty() {
        rounds += 1;
        let inputs = layer.iter().flat_map(|task| &oracle.graph.tasks[task.index()].inputs);
        layer = inputs.take(budget).filter_map(|input| input.task()).collect();
        budget -= layer.len();
        layer.retain(waits);
        layer.sort_unstable();
        layer.dedup();
    }
    rounds
}

/// A Done or Fail that, but for the two malformed moves, the contract accepts.
fn done(attempt: AttemptId, chosen: Move, sight: Sight<'_>) -> Operation {
    let (task, card) = (attempt.task, sight.board.card(attempt.task));
    let (mut outputs, failed) =
        if card.position > 0 { (card.blobs.to_vec(), false) } else { claim(task, chosen, sight) };
    match chosen {
        Move::WrongSizes => outputs.iter_mut().for_each(|blob| blob.size_bytes ^= 1),
        Move::WrongCount => outputs.truncate(outputs.len().saturating_sub(1)),
        _ => {}
    }
    if failed { Operation::Fail { attempt, outputs } } else { Operation::Done { attempt, outputs } }
}

/// The blobs of a reply that is not a relay's in a list, and whether it claims a failure.
fn claim(task: TaskId, chosen: Move, Sight { oracle, board }: Sight<'_>) -> (Vec<Blob>, bool) {
    let spec = &oracle.graph.tasks[task.index()];
    let declared = |(input, right): (&Input, Blob)| match *input {
        Input::Output { task, port } if !board.card(task).failed => {
            board.card(task).blobs.get(port as usize).copied().unwrap_or(right)
        }
        _ => right,
    };
    let inputs: Vec<Blob> =
        spec.inputs.iter().zip(oracle.right_inputs(task)).map(declared).collect();
    let card = board.card(task);
    let Outcome { mut blobs, failed } = match chosen {
        Move::ClaimFailure => oracle.forge(task, &inputs, true),
        _ if card.sealed => {
            let sealed = card.blobs.iter().copied().take(spec.kind.outputs() as usize);
            Outcome { blobs: sealed.collect(), failed: false }
        }
        Move::Pretend => oracle.run(task, &inputs),
        _ => oracle.forge(task, &inputs, false),
    };
    if failed || spec.kind.forwards() || board.needs_list(task, spec.kind) {
        blobs.extend(inputs);
    }
    (blobs, failed)
}
