//! Whether a voted job's ending has its cause (R18, R37, R41, R44).

use proctor_contract::{Ending, Event};

use super::{Consequence, VotedJob};
use crate::audit::checker::table::Table;
use crate::audit::checker::{Fault, require};

impl VotedJob {
    pub(super) fn end(&mut self, ending: Option<Ending>, table: &Table) -> Result<(), Fault> {
        // R6: the ending voids all attempts. It excuses no bar.
        self.owed.retain(|owed| !matches!(owed, Consequence::TakeBack(_)));
        if let Some(Ending::BoundBroken { liars }) = ending
            && self.owed.is_empty()
        {
            let (barred, bound) = (self.barred.len(), self.liars());
            let proven = self.is_bound_broken() && u64::from(liars) == bound;
            require!(
                proven,
                "R41",
                "a bound of {liars} is broken, where f is {bound} and {barred} are barred"
            );
            return Ok(());
        }
        self.check_consequences(table)?;
        match ending {
            Some(Ending::Finished) => {
                let accepted = self.tasks.iter().all(|task| task.needed_readers == 0);
                require!(accepted, "R18", "it is finished, with an output not accepted");
            }
            Some(Ending::TaskFailed { task }) => {
                let sealed = self.failure.is_some_and(|(failed, _)| failed == task.index());
                require!(sealed, "R37", "it ends with a failure of task {task} that is not sealed");
            }
            Some(
                Ending::TooFewClaimants { .. }
                | Ending::OutputLost { .. }
                | Ending::Undecided { .. }
                | Ending::NoHonestWorker,
            ) => self.give_up(table)?,
            _ => {}
        }
        Ok(())
    }

    /// R44. How long it has waited, and which of the reasons it gives, is left to the replay.
    fn give_up(&mut self, table: &Table) -> Result<(), Fault> {
        self.draw(table)?;
        // The job ends in its freeze, which is then never dealt.
        self.due.retain(|due| !matches!(due, Event::Ticket { .. } | Event::Assigned { .. }));
        self.expect(None)?;
        let is_hopeless = self.stalled.iter().any(|task| !self.hopes_for_reply(*task));
        let has_cause = is_hopeless || !self.has_enough_claimants(table);
        require!(
            has_cause && self.failure.is_none(),
            "R44",
            "it gives up, with somebody left to ask"
        );
        Ok(())
    }
}
