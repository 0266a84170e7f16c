//! The ways in which simulated liars lie.

/// What a liar does with an assignment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Never replies.
    Silent,
    /// Rejects every input.
    Reject,
    /// Sends a Done that the contract accepts, then serves wrong data or none.
    Corrupt,
    /// The attack of §3: works honestly, and betrays only the last reader of its output.
    /// In a voted job it betrays every reader.
    LongEdge,
    /// Rejects or lies in wait, whichever puts off the job's earliest end further. In a list it
    /// backs every lie and strikes every honest member. In a voted job all back one wrong outcome.
    Collude,
    /// Picks among all these at random, sends malformed replies, and comes and goes.
    Erratic,
    /// Holds its vote until the deadline, and lies only if the tickets give the lie a chance.
    Wait,
    /// Lies if the tickets give the lie a chance. Otherwise it withdraws, and claims again at once.
    Withdraw,
    /// Misses the deadline, so that more tickets are drawn, and votes late if that seals the lie.
    Late,
    /// Lies if the tickets give the lie a chance. Otherwise it lets its claim lapse, and stays out
    /// of the pool, whose size sets a ticket's weight, until the lie has a chance again.
    Lapse,
    /// Tries to keep the job from finishing: races to be head, serves half of its peers, rejects
    /// good inputs, and withdraws only to claim again.
    Stall,
    /// Offers the most slots, shows life, and never replies.
    Hoard,
    /// Offers the most slots, and answers at once with the one wrong outcome that all liars back.
    Rush,
    /// Offers the most slots, and answers rightly at the last moment that costs it no miss: just
    /// inside the deadline, or in the block in which another worker would overtake it.
    Dawdle,
    /// Answers at once and rightly, to shorten the measured times and to earn a long lane. Then it
    /// hoards, and starts over after each lapse.
    Bait,
}

impl Strategy {
    /// The strategies that suit all jobs in rounds.
    pub const ALL: &[Self] =
        &[Self::Silent, Self::Reject, Self::Corrupt, Self::LongEdge, Self::Collude, Self::Erratic];

    /// The further strategies, which need a voted job.
    pub const AGAINST_VOTES: &[Self] =
        &[Self::Wait, Self::Withdraw, Self::Late, Self::Lapse, Self::Stall];

    /// The further strategies, which need a timed job.
    pub const AGAINST_TIME: &[Self] = &[Self::Hoard, Self::Rush, Self::Dawdle, Self::Bait];

    /// All strategies that suit a timed job.
    pub const TIMED: &[Self] = {
        use Strategy::*;
        &[Hoard, Rush, Dawdle, Bait, Silent, Reject, Erratic]
    };

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Reject => "reject",
            Self::Corrupt => "corrupt",
            Self::LongEdge => "long-edge",
            Self::Collude => "collude",
            Self::Erratic => "erratic",
            Self::Wait => "wait",
            Self::Withdraw => "withdraw",
            Self::Late => "late",
            Self::Lapse => "lapse",
            Self::Stall => "stall",
            Self::Hoard => "hoard",
            Self::Rush => "rush",
            Self::Dawdle => "dawdle",
            Self::Bait => "bait",
        }
    }

    /// One line for a command's help.
    pub fn description(self) -> &'static str {
        match self {
            Self::Silent => "Never reply",
            Self::Reject => "Reject every input",
            Self::Corrupt => "Say Done, then serve wrong data",
            Self::LongEdge => "Work honestly, and betray the last reader of the output",
            Self::Collude => {
                "See everything, and pick the move that delays the job most; in a vote, back one lie"
            }
            Self::Erratic => "Pick moves at random, malformed ones too, and come and go",
            Self::Wait => "Vote last, and lie only where the tickets give the lie a chance",
            Self::Withdraw => "Withdraw from a vote that the lie is losing, and claim again",
            Self::Late => "Miss the deadline, and vote late if that seals the lie",
            Self::Lapse => "Let the claim lapse while the lie is losing, to shape the pool",
            Self::Stall => "Split votes, reject inputs and withdraw, so that the job never ends",
            Self::Hoard => "Ask for all the work, show life, and never reply",
            Self::Rush => "Ask for all the work, and answer at once and wrongly",
            Self::Dawdle => "Ask for all the work, and answer rightly just inside each deadline",
            Self::Bait => "Answer at once and rightly to be given more, then sit on it",
        }
    }
}
