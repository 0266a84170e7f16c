//! One task's votes and tickets, and what they add up to (R35 to R37).

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::roster::WorkerId;
use crate::{Blob, Majority, TaskId};

/// How often one worker may be asked one question. By the last time, deadlines have stretched.
pub(super) const MAX_ASKS: u8 = 5;

part! {
    /// What a vote backs. Where two could be sealed at once, the first in this order is.
    #[derive(PartialOrd, Ord)]
    pub(super) enum Outcome {
        /// These outputs. On a claim, that is a yes.
        Done(Arc<[Blob]>),
        /// A failure with this report.
        Failed(Blob),
        /// The claim is wrong, or its head does not serve it.
        No,
    }
}

part! {
    pub(super) struct Vote {
        /// Of the attempt that cast it.
        pub(super) number: u32,
        pub(super) outcome: Outcome,
    }
}

part! {
    /// How often a worker has been asked one question.
    #[derive(Copy, Default)]
    pub(super) struct Asks {
        pub(super) times: u32,
        /// The times that count towards [`MAX_ASKS`].
        pub(super) spent: u8,
    }
}

part! {
    /// One question to the workers: what the task gives, or whether a claim is right.
    #[derive(Default)]
    pub(super) struct Poll {
        pub(super) asked: BTreeMap<WorkerId, Asks>,
        /// Assignments so far.
        pub(super) drawn: u32,
        pub(super) votes: BTreeMap<WorkerId, Vote>,
    }
}

part! {
    /// A head's outputs for a Checked task, and the votes on them.
    pub(super) struct Claim {
        pub(super) head: WorkerId,
        pub(super) number: u32,
        pub(super) outputs: Arc<[Blob]>,
        pub(super) poll: Poll,
    }
}

part! {
    /// What is asked and answered about a task until it is sealed, and again if it needs holders.
    #[derive(Default)]
    pub(super) struct Ballot {
        /// The weight of each worker's tickets together. None is ever forgotten or moved.
        pub(super) tickets: BTreeMap<WorkerId, u64>,
        pub(super) runs: Poll,
        pub(super) claim: Option<Claim>,
        /// The task has gained a holder since one was last wanted.
        pub(super) supplied: bool,
        /// Holders were last wanted in vain, as nobody was left to ask.
        pub(super) exhausted: bool,
        /// The workers that lacked an exhausted input, each with that input.
        pub(super) lacking: BTreeMap<WorkerId, TaskId>,
    }
}

/// What stands behind one outcome.
#[derive(Clone, Copy, Default)]
pub(super) struct Support {
    pub(super) backers: u32,
    /// Its backers' tickets less all the others.
    pub(super) lead: i128,
}

impl Support {
    /// R37.
    pub(super) fn majority(self, liars: u32, lead: u32) -> Option<Majority> {
        let by_count = (self.backers > liars).then_some(Majority::Count);
        by_count.or((self.lead >= lead.into()).then_some(Majority::Lead))
    }
}

impl Ballot {
    /// The question that a wave would ask now.
    pub(super) fn question(&self) -> &Poll {
        self.claim.as_ref().map_or(&self.runs, |claim| &claim.poll)
    }

    /// The question that an assignment at `position` answers.
    pub(super) fn poll_mut(&mut self, position: u16) -> &mut Poll {
        match &mut self.claim {
            Some(claim) if position > 0 => &mut claim.poll,
            _ => &mut self.runs,
        }
    }

    /// The support of an outcome that nobody backs: silence and waiting count against.
    fn unbacked(&self) -> Support {
        let weights = self.tickets.values().map(|weight| i128::from(*weight));
        Support { backers: 0, lead: -weights.sum::<i128>() }
    }

    pub(super) fn support<'a>(&self, poll: &'a Poll) -> BTreeMap<&'a Outcome, Support> {
        let (mut all, unbacked) = (BTreeMap::new(), self.unbacked());
        for (worker, vote) in &poll.votes {
            let support = all.entry(&vote.outcome).or_insert(unbacked);
            *support = self.with_backer(*support, *worker);
        }
        all
    }

    /// The worker's tickets, which counted against, now count for.
    pub(super) fn with_backer(&self, support: Support, worker: WorkerId) -> Support {
        let weight = i128::from(self.tickets.get(&worker).copied().unwrap_or(0));
        Support { backers: support.backers + 1, lead: support.lead + 2 * weight }
    }

    /// The most backers and the best lead that any outcome has.
    pub(super) fn best(&self, poll: &Poll) -> Support {
        self.support(poll).into_values().fold(self.unbacked(), |best, each| Support {
            backers: best.backers.max(each.backers),
            lead: best.lead.max(each.lead),
        })
    }
}
