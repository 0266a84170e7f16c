//! How the job stands, as anyone can tell from its events.

use std::sync::Arc;

use proctor_contract::{Blob, Event, Graph, Kind, TaskId};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    #[default]
    Waiting,
    Assigned,
    Finished,
}

#[derive(Clone, Default)]
pub(super) struct Card {
    pub(super) stage: Stage,
    /// The place in the task's list of its newest assignment.
    pub(super) position: u16,
    pub(super) sealed: bool,
    /// The blobs of the newest Done, and whether it claims a failure.
    pub(super) blobs: Arc<[Blob]>,
    pub(super) failed: bool,
}

pub(super) struct Board {
    cards: Vec<Card>,
    readers: Vec<Vec<TaskId>>,
    /// Whether policy `auto` has given up rolling back.
    pub(super) in_pass: bool,
}

impl Board {
    pub(super) fn new(graph: &Graph) -> Self {
        let cards = vec![Card::default(); graph.tasks.len()];
        Self { cards, readers: graph.successors(), in_pass: false }
    }

    pub(super) fn card(&self, task: TaskId) -> &Card {
        &self.cards[task.index()]
    }

    pub(super) fn readers(&self, task: TaskId) -> &[TaskId] {
        &self.readers[task.index()]
    }

    /// Whether a task of this `kind` has yet to get the list that each of its outcomes needs.
    pub(super) fn needs_list(&self, task: TaskId, kind: Kind) -> bool {
        matches!(kind, Kind::Listed { .. }) && !self.card(task).sealed
    }

    pub(super) fn note(&mut self, event: &Event) {
        match (event, event.attempt()) {
            (Event::PassStarted { .. }, _) => self.in_pass = true,
            (Event::Sealed { task, .. }, _) => self.cards[task.index()].sealed = true,
            (Event::Accepted { .. }, _) | (_, None) => {}
            (_, Some((attempt, _))) => {
                let card = &mut self.cards[attempt.task.index()];
                card.stage = Stage::Waiting;
                if let Event::Assigned { position, .. } = event {
                    (card.stage, card.position) = (Stage::Assigned, *position);
                }
                if let Event::Done { outputs, failed, .. } = event {
                    (card.stage, card.failed) = (Stage::Finished, *failed);
                    card.blobs = Arc::clone(outputs);
                }
            }
        }
    }
}
