//! Counting a job's work for those who watch it. No rule reads these counts, but for the moves.

use super::{Job, Progress};
use crate::roster::Roster;
use crate::{Figures, JobStatus, Kind, TaskId};

impl Job {
    /// Counts a reply at `position`, which has `delivered` outputs or not.
    pub(super) fn count_reply(&mut self, task: TaskId, position: u16, delivered: bool) {
        let kind = self.task(task).kind;
        let Progress { list_failed, ref sealed, .. } = *self.at(task);
        let is_checked = matches!(kind, Kind::Checked { .. } | Kind::Fallible { .. });
        let own_check = delivered && position == 0 && is_checked && sealed.is_none();
        self.figures.checks += self.unsealed_inputs(task) + u64::from(own_check);
        match (kind, position) {
            (Kind::Relay, _) => {}
            (Kind::Checked { .. }, 1..) => self.figures.checks += 1,
            (_, 1..) if !list_failed => self.figures.confirmations += 1,
            _ => self.figures.executions += 1,
        }
    }

    /// Counts the target's verdict on a delivery.
    pub(super) fn count_verdict(&mut self, task: TaskId) {
        self.figures.checks += match self.task(task).kind {
            Kind::Relay => self.unsealed_inputs(task),
            kind if self.at(task).sealed.is_none() => kind.outputs().into(),
            _ => 0,
        };
    }

    fn unsealed_inputs(&self, task: TaskId) -> u64 {
        let makers = self.wiring.origins(task).iter().filter_map(|origin| origin.task());
        makers.filter(|maker| self.at(*maker).sealed.is_none()).count() as u64
    }

    pub(crate) fn status(&self, now_ms: u64, roster: &Roster) -> JobStatus {
        let barred = self.votes.barred.iter().map(|worker| roster[*worker].address).collect();
        let figures = Figures { promise: self.votes.promise, barred, ..self.figures.clone() };
        JobStatus { summary: self.summary(now_ms), figures: Some(figures) }
    }
}
