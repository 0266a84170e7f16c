//! What the user wants promised, and the bound on liars that follows from it.

use proctor_contract::Bound;

use crate::{Census, Error};

/// The most that the contract takes.
const MAX_LIARS: u32 = 1_000_000;

/// What the user wants promised.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Assurance {
    /// The share of liars up to which the promise holds, below one half. It is a share of the
    /// network's workers or, for a plan with no [`Census`], of the job's claimants.
    pub tolerate: f64,
    /// The accepted probability that liars get any wrong result or false failure through.
    pub risk: f64,
    /// The number of liars to withstand, in place of `tolerate`. It takes a [`Census`].
    pub liars: Option<u32>,
}

impl Default for Assurance {
    fn default() -> Self {
        Self { tolerate: 0.1, risk: 1e-6, liars: None }
    }
}

impl Assurance {
    pub(super) fn validate(&self) -> Result<(), Error> {
        let Self { tolerate, risk, liars } = *self;
        if !(0.0..0.5).contains(&tolerate) {
            return Err(Error::Input(format!(
                "--tolerate must be at least 0 and under 0.5, not {tolerate}: from one half on, \
                 the honest cannot outvote the liars"
            )));
        }
        if !(risk > 0.0 && risk < 1.0) {
            return Err(Error::Input(format!("--risk must be above 0 and under 1, not {risk}")));
        }
        match liars.unwrap_or(0) {
            ..=MAX_LIARS => Ok(()),
            many => Err(Error::Input(format!("--liars must be at most {MAX_LIARS}, not {many}"))),
        }
    }

    /// The terms of a voted job of so many tasks, each of which gets an equal part of the risk.
    pub(super) fn bound(&self, tasks: u64, census: &Census) -> Bound {
        let bits = (tasks.max(1) as f64).log2() - self.risk.log2();
        let lead = ((bits * f64::from(Bound::BIT)).ceil() as u32).max(1);
        if let Some(liars) = self.liars {
            return Bound::new(liars, lead);
        }
        let least = census.known_liars.clamp((self.tolerate > 0.0).into(), MAX_LIARS);
        let mut bound = Bound::new(least, lead);
        // Rounded up, but not for the error in a float such as 0.1.
        bound.tolerate_ppm = (self.tolerate * 1e6 - 1e-6).ceil() as u32;
        bound
    }

    /// The bound f on this network.
    pub(super) fn liars_among(&self, census: &Census) -> u32 {
        self.bound(1, census).liars_among(census.registered)
    }

    /// The smallest pool in which a list of so many members fills quickly while liars reject.
    ///
    /// Honest members leave the draw and rejecting liars stay in it. In a pool that can only just
    /// fill the list, the last places therefore go to liars nearly every time. In this one the
    /// honest are the majority of those left at every place.
    pub fn ample_workers(&self, members: u32) -> u32 {
        pool(members, 1.0 - 2.0 * self.tolerate)
    }
}

/// The smallest pool of which `share` is at least `members`.
pub(super) fn pool(members: u32, share: f64) -> u32 {
    // Without the slack, a rounding error would make 9 / 0.9 ask for eleven.
    if members > 1 { (f64::from(members) / share - 1e-9).ceil() as u32 } else { 1 }
}
