//! How long lists must be, and the risk that they leave.
//!
//! Every member of a list that seals a lie is a liar, so a list with more members than there are
//! liars leaves none. In a shorter one, a relay that refuses a claim sends it back one member. If
//! the odds of drawing a liar are `q`, a wrong claim gets from one start through all L+1 members with
//! probability at most `q^(L+1)`, and the job's risk is that times its permitted starts.

use proctor_contract::Kind;

use super::risk::{Assurance, pool};
use crate::{Error, Layout};

/// A longer list needs more workers, and more executions, than anybody means to pay for.
const MAX_RELAYS: u16 = 1_000;

/// The lists of one job.
pub(super) struct Lists {
    /// Of a task that has no `check_inputs`.
    pub(super) relays: u16,
    /// Those that confirm the failure of a task that has.
    pub(super) failure_relays: u16,
    starts: u64,
    /// The bound f, if the network is known.
    liars: Option<u32>,
    tolerate: f64,
    /// The fewest claimants with which `odds` holds.
    fewest: u32,
    /// Of drawing a liar.
    odds: f64,
}

impl Lists {
    /// If the job `is_checked`, every task has `check_inputs`.
    pub(super) fn new(
        assurance: &Assurance,
        layout: &Layout,
        tasks: u64,
        is_checked: bool,
    ) -> Result<Self, Error> {
        let mut lists = Self::empty(assurance, layout, tasks);
        let shortest = |kind: fn(u16) -> Kind| {
            (0..=MAX_RELAYS).find(|relays| lists.risk(kind(*relays)) <= assurance.risk)
        };
        let safe = shortest(|relays| Kind::Listed { outputs: 1, relays });
        let safe_failure = shortest(|relays| Kind::Fallible { outputs: 1, relays });
        lists.relays = layout.relays.or(safe).ok_or_else(|| {
            Error::Input(format!(
                "these liars and --risk {:e} need lists of more than {MAX_RELAYS} workers; ask for \
                 less with --tolerate, --liars or --risk",
                assurance.risk
            ))
        })?;
        let safe_failure = safe_failure.unwrap_or(MAX_RELAYS + 1);
        let as_strong = if lists.relays == 0 { 0 } else { lists.relays.saturating_add(1) };
        let others = layout.workers.saturating_sub(1).min(MAX_RELAYS.into()) as u16;
        lists.failure_relays = match (layout.census, layout.relays) {
            (None, _) => as_strong,
            (_, None) => safe_failure,
            // A false failure is then all that liars can do, and its list costs nothing until a task
            // fails. So `--relays` does not shorten it below what the network can fill.
            _ if is_checked => safe_failure.min(others).max(lists.relays),
            _ => safe_failure.min(as_strong).max(lists.relays),
        };
        Ok(lists)
    }

    /// Lists with no relays yet, which can tell the risk of any.
    pub(super) fn empty(assurance: &Assurance, layout: &Layout, tasks: u64) -> Self {
        let tolerate = assurance.tolerate;
        let liars = layout.census.map(|census| assurance.liars_among(&census));
        // Honest workers may decline or leave, and the liars may be the heaviest of all.
        let fewest = layout.workers.div_ceil(2);
        let odds = match layout.census.zip(liars) {
            // Validators can bias a draw, so there only the number of members counts.
            Some((census, _)) if !census.lone_producer => f64::INFINITY,
            Some((census, liars)) => {
                let (lightest, heaviest) = census.weights;
                let honest = f64::from(fewest.saturating_sub(liars)) * f64::from(lightest);
                f64::from(liars) * f64::from(heaviest) / honest.max(f64::MIN_POSITIVE)
            }
            None => tolerate / (1.0 - tolerate),
        };
        // Liars who only reject make a list start so often on average. An honest job gets many
        // times that.
        let mean = (1.0 - tolerate) / (1.0 - 2.0 * tolerate);
        let starts = ((8.0 * mean).ceil() as u64).max(16).saturating_mul(tasks + 4);
        Self { relays: 0, failure_relays: 0, starts, liars, tolerate, fewest, odds }
    }

    fn outnumbers_liars(&self, relays: u16) -> bool {
        self.liars.is_some_and(|liars| u32::from(relays) >= liars)
    }

    /// The job's risk, if its weakest list is that of a task of this kind.
    pub(super) fn risk(&self, kind: Kind) -> f64 {
        let Some(relays) = kind.relays().filter(|relays| !self.outnumbers_liars(*relays)) else {
            return 0.0;
        };
        // A liar opens the list of a failure at will, so its first member is not counted as drawn.
        let drawn = i32::from(relays) + i32::from(matches!(kind, Kind::Listed { .. }));
        if self.odds == 0.0 { 0.0 } else { (self.starts as f64 * self.odds.powi(drawn)).min(1.0) }
    }

    /// Whether a job with these kinds of task is promised something that rests on chance.
    fn rests_on_odds(&self, kinds: &[Kind]) -> bool {
        self.liars.is_none()
            || kinds.iter().any(|kind| {
                kind.relays().is_some_and(|relays| !self.outnumbers_liars(relays))
                    && self.risk(*kind) < 1.0
            })
    }

    /// How often such a job may start a list. Where starts add no risk, liars who reject must not be
    /// able to use them up.
    pub(super) fn starts(&self, kinds: &[Kind]) -> u64 {
        if self.rests_on_odds(kinds) { self.starts } else { u32::MAX.into() }
    }

    /// The fewest claimants on which such a job may run.
    pub(super) fn claimants(&self, kinds: &[Kind]) -> u32 {
        let members = 1 + kinds.iter().filter_map(|kind| kind.relays()).max().map_or(0, u32::from);
        match self.liars {
            // The honest share must be able to fill a list by itself.
            None => pool(members, 1.0 - self.tolerate),
            Some(_) if self.rests_on_odds(kinds) => members.max(self.fewest),
            Some(_) => members,
        }
    }
}
