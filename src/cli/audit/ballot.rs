//! Which assignments a seal or a dropped claim concerns. The contract's event names only one.

use proctor::contract::{Blob, Kind};

/// The votes on one task that is not sealed yet.
pub(super) struct Ballot {
    kind: Kind,
    /// Each with the place of its assignment in the schedule.
    votes: Vec<(usize, Vote)>,
}

#[derive(PartialEq, Eq)]
enum Vote {
    /// On a claim, that is a yes.
    Outputs(Vec<Blob>),
    Failure(Option<Blob>),
    No,
}

impl Ballot {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, votes: Vec::new() }
    }

    /// R35 and R40: takes a Done or a Fail, if it is a vote. Its `blobs` may end with the inputs.
    pub(super) fn cast(&mut self, place: usize, blobs: &[Blob], failed: bool) {
        let own = blobs.iter().take(self.kind.outputs() as usize).copied().collect();
        let vote = if failed { Vote::Failure(blobs.first().copied()) } else { Vote::Outputs(own) };
        let claim = || self.votes.iter().find(|(_, vote)| matches!(vote, Vote::Outputs(_)));
        let counts = match self.kind {
            Kind::Voted { .. } => true,
            Kind::Checked { .. } => failed || claim().is_none_or(|(_, claim)| *claim == vote),
            _ => failed,
        };
        self.votes.extend(counts.then_some((place, vote)));
    }

    pub(super) fn oppose(&mut self, place: usize) {
        self.votes.push((place, Vote::No));
    }

    /// R40: only votes for a failure outlast the claim. Gives those that had said yes.
    pub(super) fn drop_claim(&mut self) -> Vec<usize> {
        let dropped = self.votes.extract_if(.., |(_, vote)| !matches!(vote, Vote::Failure(_)));
        dropped.filter(|(_, vote)| *vote != Vote::No).map(|(place, _)| place).collect()
    }

    /// Seals what `backer` voted for. Gives each vote for or against that, and whether it is for.
    pub(super) fn seal(self, backer: usize) -> Vec<(usize, bool)> {
        let Some((_, sealed)) = self.votes.iter().find(|(place, _)| *place == backer) else {
            return Vec::new();
        };
        // A no on a claim does not contradict a failure.
        let takes_sides = |vote: &Vote| *vote != Vote::No || matches!(sealed, Vote::Outputs(_));
        let votes = self.votes.iter().filter(|(_, vote)| takes_sides(vote));
        votes.map(|(place, vote)| (*place, vote == sealed)).collect()
    }
}
