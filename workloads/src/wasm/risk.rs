//! How long lists must be.
//!
//! A relay that refuses a claim sends it back one member, so a wrong claim walks up with
//! probability β and down with 1-β. From one start it gets through all L+1 members with
//! probability at most `(β/(1-β))^(L+1)`, and the job's risk is that times its permitted starts.

use crate::Error;

/// A longer list needs more workers, and more executions, than anybody means to pay for.
const MAX_RELAYS: u16 = 1_000;

/// What the user wants promised.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Assurance {
    /// The share of liars among the job's workers up to which the promise holds. Below one half.
    pub tolerate: f64,
    /// The accepted probability that liars get any wrong result or false failure through.
    pub risk: f64,
}

impl Default for Assurance {
    fn default() -> Self {
        Self { tolerate: 0.1, risk: 1e-6 }
    }
}

impl Assurance {
    pub(super) fn validate(&self) -> Result<(), Error> {
        let Self { tolerate, risk } = *self;
        if !(0.0..0.5).contains(&tolerate) {
            return Err(Error::Input(format!(
                "--tolerate must be at least 0 and under 0.5, not {tolerate}: from one half on, \
                 no list is long enough"
            )));
        }
        if !(risk > 0.0 && risk < 1.0) {
            return Err(Error::Input(format!("--risk must be above 0 and under 1, not {risk}")));
        }
        Ok(())
    }

    /// Liars who only reject make a list start `(1-β)/(1-2β)` times on average. An honest job gets
    /// many times that.
    pub(super) fn list_starts(&self, lists: u64) -> u64 {
        let mean = (1.0 - self.tolerate) / (1.0 - 2.0 * self.tolerate);
        let each = ((8.0 * mean).ceil() as u64).max(16);
        each.saturating_mul(lists + 4)
    }

    /// The bound for a job that may start so many lists of so many relays.
    pub(super) fn risk_with(&self, starts: u64, relays: u16) -> f64 {
        let odds = self.tolerate / (1.0 - self.tolerate);
        (starts as f64 * odds.powi(i32::from(relays) + 1)).min(1.0)
    }

    /// The shortest lists that keep the promise.
    pub(super) fn relays(&self, starts: u64) -> Result<u16, Error> {
        (0..=MAX_RELAYS).find(|relays| self.risk_with(starts, *relays) <= self.risk).ok_or_else(
            || {
                Error::Input(format!(
                    "--tolerate {} with --risk {:e} needs lists of more than {MAX_RELAYS} workers",
                    self.tolerate, self.risk
                ))
            },
        )
    }

    /// The smallest pool whose honest share can fill a list by itself.
    pub(super) fn claimants(&self, relays: u16) -> u32 {
        pool(u32::from(relays) + 1, 1.0 - self.tolerate)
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
fn pool(members: u32, share: f64) -> u32 {
    // Without the slack, a rounding error would make 9 / 0.9 ask for eleven.
    if members > 1 { (f64::from(members) / share - 1e-9).ceil() as u32 } else { 1 }
}

/// The relays that confirm the failure of a task with `check_inputs`. A liar opens such a list
/// at will, so its first member is not counted as drawn.
pub(super) fn failure_relays(relays: u16) -> u16 {
    if relays == 0 { 0 } else { relays.saturating_add(1) }
}
